"""Words on a crystal and on the conductance of an interface, for `mbo check` and the summary."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import floor, log10, prod

import numpy as np

from mbo.datasets.reading import Result
from mbo.numerics.arrays import Array
from mbo.numerics.averages import Averages
from mbo.reports.columns import result_per_area
from mbo.reports.steady_lines import names_of_points, some_points, values_of_point
from mbo.reports.words import aligned, counted, paragraph, where_all_are
from mbo.study.reading.sampling import thinned
from mbo.study.study import Study
from mbo.study.sweep.entries import Point
from mbo.study.sweep.regions import point_at
from mbo.study.systems.cut_crystal import CutCrystal

_ROWS = 16  # so that the summary fits on a screen
_MOST_DIGITS = 9  # of a value whose error is 0, or no more than rounding
_PLAIN_POWERS = range(-3, 5)  # Numbers with these powers of ten are short enough to write out.
_NO_DOUBT = (
    "The acoustic sum rule is imposed, which changed little. No imaginary band was found, and no sign of "
    "long-range dipole forces."
)


def crystal_lines(study: Study, with_doubts: bool = False) -> Iterator[str]:
    """Yield a paragraph on the study's crystal, its halves and its layers, or on those of its electrodes.

    With `with_doubts`, what was found when its forces were read follows. A summary warns of that.
    """
    yield from _electrode_lines(study, with_doubts)
    if (crystal := study.crystal) is None:
        return
    left, right = (list(study.baths)[side] for side in study.sides)
    periods = crystal.periods_at(Point(thinned(study, crystal.names).grids))
    between = counted(int(periods.max()), "period")
    between = between if periods.min() == periods.max() else f"{periods.min():,} to {between}"
    planes = counted(int(crystal.period.planes.max()) + 1, "atomic plane")
    halves = (
        f"A period is {np.linalg.norm(crystal.stacking.period):.4g} Å, and has {planes}. From left to right "
        f"come the bath {left}, {between if periods.any() else 'no layer'}, and the bath {right}."
    )
    paragraphs = [f"{cut_in_words(crystal)} {halves}"]
    if with_doubts:
        doubts = [f"Warning: The crystal {doubt}" for doubt in crystal.forces.doubts()]
        paragraphs += doubts or [_NO_DOUBT]
    yield from map(paragraph, paragraphs)


def _electrode_lines(study: Study, with_doubts: bool) -> Iterator[str]:
    """Yield a paragraph on each distinct crystal of the electrodes."""
    for names in study.electrodes_by_crystal:
        face = study.electrodes[names[0]]
        paragraphs = [f"Electrode {' and '.join(names)}: {cut_in_words(face)}"]
        paragraphs += [f"Warning: The crystal {doubt}" for doubt in face.forces.doubts() if with_doubts]
        yield from map(paragraph, paragraphs)


def cut_in_words(cut: CutCrystal) -> str:
    """Return sentences on a crystal, on the plane along which it is cut, and on its principal layer."""
    stacking, elements = cut.stacking, Counter(cut.forces.elements)
    formula = "".join(element + str(count) * (count > 1) for element, count in elements.items())
    first, second = np.linalg.norm(stacking.cell, axis=1)
    angle = np.degrees(np.arccos(stacking.cell[0] @ stacking.cell[1] / (first * second)))
    tilt = f", whose normal is {stacking.tilt:.3g}° from that direction" * bool(stacking.tilt)
    return (
        f"The crystal, with {formula} in its primitive cell, is stacked along [{_spaced(cut.direction)}] in "
        f"({_spaced(stacking.miller_indices)}) planes{tilt}. The cell in the plane is {first:.4g} Å × "
        f"{second:.4g} Å at {angle:.4g}°, or {stacking.area:.4g} Å². A layer that is thick enough for the "
        f"forces has {counted(len(stacking.atoms), 'atom')} in {stacking.shift @ stacking.normal:.4g} Å."
    )


def _spaced(indices: Sequence[int]) -> str:
    return " ".join(map(str, indices))


def interface_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield an interface's conductance per area with its error, at a few points of the sweep.

    Where the halves differ in temperature it is J/ΔT, and the flux J follows. An ensemble is averaged.
    """
    if (summed := result_per_area(results)) is None:
        return
    study = summed.study
    shape = study.shape[: len(study.swept_names)]
    per_area, per_flux = (study.display.of(name, study.units) for name in ("conductance_per_area", "flux"))
    shown = some_points(shape, _ROWS)
    rows, has_flux = [], False
    for index in shown:
        conductance, flux = _at_point(results, index)
        has_flux = has_flux or bool(np.nan_to_num(flux).any())
        cells = values_of_point(study, index + (0,) * bool(study.ensemble))[: len(_names(study))]
        rows.append([*cells, _mean(*conductance * per_area.factor), _mean(*flux * per_flux.factor)])
    what = "Conductance per area" + ", J/ΔT" * has_flux
    first_bath = next(iter(study.baths))
    if shape:
        left_out = f", at {len(shown)} points{where_all_are('steady.csv')}" * (len(shown) < prod(shape))
        yield f"{what}{left_out}:"
        headings = [f"conductance ({per_area.label})", f"flux out of {first_bath} ({per_flux.label})"]
        yield aligned([row if has_flux else row[:-1] for row in ([*_names(study), *headings], *rows)])
    else:
        yield f"{what}: {rows[0][0]} {per_area.label}"
        yield from [f"Flux J out of {first_bath}: {rows[0][1]} {per_flux.label}"] * has_flux
    if study.ensemble:
        yield f"These are means over {counted(study.ensemble.size, 'realisation')}. Each error joins their"
        yield "  standard error with the error of the sum over k."


def _names(study: Study) -> list[str]:
    return names_of_points(study)[: -1 if study.ensemble else None]


def _at_point(results: Mapping[str, Result], index: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the conductance and the first bath's flux, each as values and errors (2, realisation)."""
    summed = result_per_area(results)
    assert summed is not None
    ensemble = summed.study.ensemble
    region = (*point_at(index), *([slice(0, ensemble.size)] if ensemble else []))

    def of_first_bath(*names: str) -> Array:
        arrays = [summed.read(name, region) for name in names]
        return np.stack([values.reshape(prod(values.shape[: len(region)]), -1)[:, 0] for values in arrays])

    linear = of_first_bath("conductance_per_area", "conductance_per_area_error")
    flux = of_first_bath("steady_flux", "flux_error")
    bias = -np.diff(results["model"].read("bath_temperature", region)).ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bias != 0, np.abs(flux / bias), linear), flux


def _mean(values: Array, errors: Array) -> str:
    """Return the mean over the realisations, with an error that covers their scatter and the sum over k."""
    averages = Averages.of(values, 0)
    # The realisations share their wave vectors, so the errors of their sums do not average out.
    error = np.hypot(np.nan_to_num(averages.standard_error), Averages.of(errors, 0).mean)
    return plus_minus(float(averages.mean), float(error))


def plus_minus(value: float, error: float) -> str:
    """Return a value with its error, such as "276.1 ± 1.2". Both end at the error's second digit."""
    if not (np.isfinite([value, error]).all() and error > 10.0**-_MOST_DIGITS * abs(value)):
        return f"{value + 0.0:.{_MOST_DIGITS}g}"
    place = floor(log10(error)) - 1
    power = floor(log10(max(abs(value), error)))
    if power not in _PLAIN_POWERS:
        value, error, digits = value / 10.0**power, error / 10.0**power, power - place
        return f"({value:.{digits}f} ± {error:.{digits}f})e{power:+03d}"
    return " ± ".join(f"{round(number, -place):.{max(-place, 0)}f}" for number in (value, error))
