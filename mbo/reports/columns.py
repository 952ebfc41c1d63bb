"""The steady results that the summary and steady.csv list."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mbo.datasets.reading import Result
from mbo.datasets.variables import has_steady_values, is_cycle, is_periodic
from mbo.methods.fourier import MOST_MODES
from mbo.methods.registry import METHODS, best_methods_for, exact_methods_for
from mbo.numerics.arrays import Array, diagonal
from mbo.numerics.averages import NAMES, Averages
from mbo.study.derived_form import FLAGS
from mbo.study.display import Display
from mbo.study.study import Study
from mbo.study.sweep.regions import Region
from mbo.study.units import Unit

_FLUCTUATIONS = ("conductance", "current_noise", "third_cumulant", "uncertainty_ratio")
_PER_AREA = ("conductance_per_area", "conductance_per_area_error", "steady_flux", "flux_error")
_THERMAL = {
    "internal_energy": ("fourier", "internal_energy"),
    "entropy": ("observables", "steady_entropy"),
    "heat_capacity": ("fourier", "heat_capacity"),
}


@dataclass(frozen=True)
class Columns:
    """A stored variable, or the diagonal of a stored matrix, as one column for each of `titles`."""

    titles: list[str]
    result: Result
    name: str
    average: str | None = None  # over the realisations, as a field of `Averages`
    words: tuple[str, ...] = ()  # for which the values stand, if they are flags
    position: int | None = None  # along the variable's first dimension, if only one entry of it is listed

    def unit(self, display: Display) -> Unit:
        """Return the unit in which the values are shown."""
        return display.of_variable(self.name, self.result.layout.unit(self.name).label)

    def averaged(self) -> list["Columns"]:
        """Return the same columns once for each kind of average over the realisations."""
        return [
            replace(self, titles=[f"{title}_{name}" for title in self.titles], average=name) for name in NAMES
        ]

    def read(self, region: Region, display: Display) -> Array:
        """Return the values over a region of the sweep, with the axes (*swept names, bath or 1, column)."""
        dims = self.result.layout.variables[self.name].dims
        if self.average:
            values = self.result.read(self.name, (*region[:-1], slice(0, self.result.study.shape[-1])))
            values = np.expand_dims(
                getattr(Averages.of(values, len(region) - 1), self.average), len(region) - 1
            )
        else:
            values = self.result.read(self.name, region)
        if self.position is not None:
            values, dims = values.take(self.position, axis=len(region)), dims[1:]
        values = values * self.unit(display).factor
        values = diagonal(values) if len(dims) == 2 else values if dims else values[..., None]
        return np.asarray(values[..., None] if "bath" in dims else values[..., None, :])


def is_only_per_area(study: Study, stages: Collection[str]) -> bool:
    """Tell whether the steady results of these stages are all per area, with no current of a finite model."""
    return not study.has_a_model or ("heat_per_area" in stages and set(METHODS).isdisjoint(stages))


def tabulated_stages(study: Study, stages: list[str]) -> list[str]:
    """Return those of the stages whose steady results are listed, which are none if there is no table."""
    if is_only_per_area(study, stages):
        summed = [stage for stage in ("heat_per_area", "landauer") if stage in stages]
        return summed + ["derived"] * bool(summed and "derived" in stages)
    if not has_steady_values(study):
        return []
    wanted = (*METHODS, "observables") if study.is_in_equilibrium else exact_methods_for("steady_current")
    present = [stage for stage in wanted if stage in stages]
    if not present or (present == ["landauer"] and len(study.baths) == 1 and not study.drive):
        return []
    others = ("approximations", "derived", *["observables"] * is_cycle(study))
    return present + [stage for stage in others if stage in stages]


def judge_of_stability(results: Mapping[str, Result]) -> Result | None:
    """Return the first result whose status is final. Only the EOM finds that a cycle has no limit."""
    if "eom" in results and results["eom"].study.protocol:
        return results["eom"]
    return next((result for result in results.values() if "status" in result.layout.variables), None)


def results_with(quantity: str, results: Mapping[str, Result]) -> list[Result]:
    """Return the results of the exact methods that ran and provide a quantity, with the best first."""
    return [results[name] for name in best_methods_for(quantity) if name in results]


def steady_columns(results: Mapping[str, Result]) -> list[Columns]:
    """Return the columns that suit the study, which may be driven, carry heat, or be in equilibrium."""
    study = next(iter(results.values())).study
    if is_only_per_area(study, results):
        return []
    if is_periodic(study):
        best = results_with("steady_power", results)[0]
        machine = ("steady_power", "performance", "carnot_performance")
        of_a_cycle = (("observables", "entropy_production_rate"), ("eom", "growth_rate")) * is_cycle(study)
        sources = [(best, name) for name in machine]
        sources += [(results[stage], name) for stage, name in of_a_cycle if stage in results]
        return current_columns(results) + [
            Columns([name], result, name) for result, name in sources if name in result.layout.variables
        ]
    if not study.is_in_equilibrium:
        return current_columns(results) + _of_landauer(results, _FLUCTUATIONS)
    return thermal_columns(results) + _of_landauer(results, _FLUCTUATIONS[:2] * (len(study.baths) > 1))


def result_per_area(results: Mapping[str, Result]) -> Result | None:
    """Return the result that has an interface's conductance and flux per area, if there is one."""
    return next((result for result in results.values() if "flux_error" in result.layout.variables), None)


def per_area_columns(results: Mapping[str, Result]) -> list[Columns]:
    """Return the conductance and the flux of an interface, with their errors."""
    result = result_per_area(results)
    return [Columns([name], result, name) for name in _PER_AREA] if result else []


def averaged_columns(results: Mapping[str, Result]) -> list[Columns]:
    """Return an ensemble's averages of the best current, or in equilibrium of the thermal columns."""
    study = next(iter(results.values())).study
    if study.ensemble is None:
        return []
    best = {result.layout.stage: result for result in results_with("steady_current", results)[:1]}
    if is_only_per_area(study, results):
        columns = [group for group in per_area_columns(results) if not group.name.endswith("_error")]
    else:
        columns = thermal_columns(results) if study.is_in_equilibrium else current_columns(best)
    return [average for group in columns for average in group.averaged()]


def approximation_columns(results: Mapping[str, Result]) -> list[Columns]:
    """Return the steady current and the steady fidelity of each master equation."""
    if (result := results.get("approximations")) is None or not result.study.approximations:
        return []
    return [
        Columns([f"{name}_{kind}"], result, name, position=position)
        for name in ("steady_current", "steady_fidelity")
        for position, kind in enumerate(result.study.approximations.kinds)
    ]


def derived_columns(results: Mapping[str, Result], taken: list[str]) -> list[Columns]:
    """Return each derived quantity that has one value for a point and a bath, followed by its flag.

    One whose name is among the titles that are `taken` gets the prefix derived_.
    """
    if (result := results.get("derived")) is None:
        return []
    return [
        Columns(["derived_" * (name in taken) + column], result, column, words=words)
        for name, variable in result.layout.variables.items()
        if variable.flagged_by and variable.dims in ((), ("bath",))
        for column, words in ((name, ()), (variable.flagged_by, FLAGS))
    ]


def current_columns(results: Mapping[str, Result]) -> list[Columns]:
    """Return the steady current by each method that ran."""
    return [
        Columns([f"steady_current_{stage}"], results[stage], "steady_current")
        for stage in exact_methods_for("steady_current")
        if stage in results
    ]


def thermal_columns(results: Mapping[str, Result]) -> list[Columns]:
    """Return the energy, entropy, heat capacity and variances, which are listed when no heat flows."""
    columns = [
        Columns([title], results[stage], name)
        for title, (stage, name) in _THERMAL.items()
        if stage in results
    ]
    modes = next(iter(results.values())).study.modes
    stages = ("fourier", "eom", "dif") if modes <= MOST_MODES else ("eom", "dif", "fourier")
    titles = [f"variance_{letter}{mode}" for letter in "QP" for mode in range(1, modes + 1)]
    return (
        columns
        + [Columns(titles, results[stage], "steady_covariance") for stage in stages if stage in results][:1]
    )


def _of_landauer(results: Mapping[str, Result], names: tuple[str, ...]) -> list[Columns]:
    stored = results["landauer"].layout.variables if "landauer" in results else {}
    return [Columns([name], results["landauer"], name) for name in names if name in stored]
