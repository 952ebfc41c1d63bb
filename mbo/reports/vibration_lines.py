"""The summary's line on the normal modes that carry most of a molecule's current."""

from collections.abc import Iterator, Mapping

import numpy as np

from mbo.datasets.reading import Result
from mbo.reports.words import paragraph
from mbo.study.sweep.regions import point_at

_MOST_LISTED = 5  # These fit on two lines.
_LEAST_SHARE = 0.01  # A mode that carries less is not worth naming.
_SAME_FREQUENCY = 0.1  # In cm⁻¹. Noise in a Hessian splits degenerate modes by less, and mixes them at will.


def vibration_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield the modes with the largest shares, for the bath and the point that have the largest current."""
    if "mode_currents" not in results:
        return
    study = results["mode_currents"].study
    totals = np.nan_to_num(results["landauer"].everywhere("steady_current"))
    if not totals.max() > 0:
        return
    *index, bath = map(int, np.unravel_index(totals.argmax(), totals.shape))
    point = point_at(tuple(index))
    frequencies = results["model"].read("vibration_frequency", point).ravel()
    currents = results["mode_currents"].read("vibration_current", point)[..., bath, :].ravel()
    count = int(np.isfinite(currents).sum())
    starts = np.flatnonzero(np.diff(frequencies[:count], prepend=-np.inf) > _SAME_FREQUENCY)
    shares = np.add.reduceat(currents[:count], starts) / totals.max()
    named: list[str] = []
    for level in np.argsort(-np.abs(shares))[:_MOST_LISTED]:
        if named and abs(shares[level]) < _LEAST_SHARE:
            break
        first, last = starts[level] + 1, (*starts, count)[level + 1]
        numbers = f"{first}" if first == last else f"{first}..{last}"
        frequency = frequencies[first - 1]
        kind = study.quoted(frequency, "energy") if frequency else "rigid motion"
        named.append(f"{numbers} ({kind}) {shares[level]:.1%}".replace(" ", "\xa0"))
    subject = f"Normal modes that carry most of the current from {list(study.baths)[bath]}"
    text = paragraph(f"{subject}{study.describe(index)}: {', '.join(named)}.")
    yield text.replace("\xa0", " ")  # Unbreakable spaces have kept each mode on one line.
