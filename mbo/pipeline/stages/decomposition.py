"""The baths as sums of exponentials."""

from collections.abc import Iterator

import numpy as np

from mbo.baths.decomposition import decompose, default_tolerance
from mbo.baths.exponentials import Exponentials
from mbo.numerics.arrays import Array, diagonal, ratio, stack
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.study.model import Model
from mbo.study.regions import whole
from mbo.study.study import Study


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    options, band = model.study.resolved["decomposition"], frequency_band(model.study)
    baths = [
        decompose(spectrum, temperature, band, options["method"], options.get("tolerance"))
        for spectrum, temperature in zip(model.spectra, model.temperatures)
    ]
    found = {
        "spectrum_peak": stack([bath.peak for bath in baths]),
        "response_error": stack([ratio(bath.response_error, bath.peak) for bath in baths]),
        "noise_error": stack([ratio(bath.noise_error, bath.peak) for bath in baths]),
    }
    for part in ("response", "noise"):
        found[f"{part}_rate"], found[f"{part}_amplitude"] = _table([getattr(bath, part) for bath in baths])
    return found | {"decomposition_error": found["response_error"] + found["noise_error"]}


def frequency_band(study: Study) -> tuple[float, float]:
    """One band for the whole sweep, from its corners, so that a bath is decomposed once for every system."""
    corners, low, high = study.corners(), np.inf, 0.0
    for region in corners.distinct_regions(study.model_names):
        model = Model(corners, region)
        stiffened = model.system[0] * (model.stiffness + diagonal(model.static_response(countered=True)))
        low, high = min(low, model.site_frequencies.min()), max(high, np.sqrt(stiffened.max()))
    return float(low) / 4, 2 * float(high)


def _table(parts: list[Exponentials]) -> tuple[Array, Array]:
    """Rates and amplitudes with the axes (bath, term). The terms in use come first, and NaN follows."""
    count = max(1, *(int(np.count_nonzero(part.amplitudes, axis=-1).max()) for part in parts))

    def column(part: Exponentials, values: Array) -> Array:
        values, unused = np.broadcast_arrays(values, part.amplitudes == 0)
        ordered = np.take_along_axis(
            np.where(unused, complex(np.nan, np.nan), values), np.argsort(unused, kind="stable"), -1
        )
        return np.concatenate(
            [ordered, np.full((*values.shape[:-1], count), complex(np.nan, np.nan))], axis=-1
        )[..., :count]

    return stack([column(part, part.rates) for part in parts], -2), stack(
        [column(part, part.amplitudes) for part in parts], -2
    )


def warnings(result: Result) -> Iterator[str]:
    study, errors = result.layout.study, everywhere(result, "decomposition_error")
    options = study.resolved["decomposition"]
    for number, (name, spectrum) in enumerate(zip(study.baths, Model(study, whole(study.shape)).spectra)):
        tolerance, error = (
            options.get("tolerance") or default_tolerance(spectrum, options["method"]),
            errors[..., number],
        )
        for _, place in first_of(result, ~(error <= tolerance)):
            yield (
                f"The decomposition of bath {name} misses its tolerance of {tolerance:.0e}{place}: "
                f"it reached {error.max():.1e}. "
                "Everything but the landauer stage carries this error. Smooth a noisy table, "
                "or raise decomposition.tolerance."
            )
