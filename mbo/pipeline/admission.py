"""Loads a study and refuses it, before any work starts, unless its stages can be computed."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

from mbo.datasets.layout import RESERVED_DIMENSIONS
from mbo.datasets.unstable_points import follows_growth
from mbo.datasets.variables import is_time_dependent
from mbo.errors import StudyError
from mbo.model import Model
from mbo.pipeline.catalogue import STAGES, layout_of, obstacle_to, runs_by_default, stage_named, with_upstream
from mbo.pipeline.derived_reading import read_derived
from mbo.pipeline.plots import resolve_plots
from mbo.pipeline.tiling import Tiling
from mbo.study import limits
from mbo.study.block import Block
from mbo.study.lead_doubts import instability_advice
from mbo.study.limits import size_in_words
from mbo.study.reading.document import Document
from mbo.study.reading.resolve import resolve
from mbo.study.reading.sampling import is_testable, thinned
from mbo.study.study import Study
from mbo.study.sweep.entries import Point, names_in
from mbo.study.sweep.regions import Region

# From this many modes on, the matrices of other stages are what makes a steady study too large.
_MANY_MODES = 100


def admit(
    source: Any,
    wanted: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    block_at: Callable[[Study, Region], Block] = Block,
) -> tuple[Study, list[str]]:
    """Read and check a study, and choose the stages to run.

    Parameters
    ----------
    source
        The path of a YAML file, or a mapping with the same keys.
    wanted
        The one stage that is asked for, or None for those that the study asks for.
    overrides
        Values that replace those of the study.
    block_at
        It gives the blocks whose stability is tested, so that a caller can keep their models for the stages.

    Returns
    -------
    tuple
        The resolved study, and the stages to run, each after those that it reads.
    """
    study, stages = _with_stages(Document.of(source), wanted, overrides)
    resolve_plots(study, with_upstream(_requested_stages(study, wanted), study))
    if study.plots is None and "derived" in stages:
        study = replace(study, plots=_plots_of_derived(study, stages))
    if study.density_matrix:
        _check_initial_quanta(study)
    if is_testable(study):
        _check_stability(study, stages, block_at)
    return study, stages


def admit_trial(document: Document, wanted: str, overrides: Mapping[str, Any]) -> tuple[Study, list[str]]:
    """Check a parsed study for one stage, as `admit` does, at values that an optimiser tries.

    The study may be unstable at every point, since the status will say so. Its plots are not looked at.
    """
    study, stages = _with_stages(document, wanted, overrides)
    if study.density_matrix:
        _check_initial_quanta(study)
    return study, stages


def _with_stages(
    document: Document, wanted: str | None, overrides: Mapping[str, Any] | None
) -> tuple[Study, list[str]]:
    stages: list[str] = []

    def choose_stages(study: Study) -> None:
        stages[:] = _affordable_stages(study, wanted)

    return resolve(document, STAGES, overrides, choose_stages, read_derived), stages


def _plots_of_derived(study: Study, stages: list[str]) -> dict[str, Any]:
    """Return a plot of each derived quantity along its longest dimension, as a user would type it."""
    layout, plots = layout_of("derived", study), dict[str, Any]()
    for name in study.derived or {}:
        axes = [dim for dim in layout.dims(name) if dim in (*study.swept_names, "time", "frequency")]
        if axes and layout.length(x := max(axes, key=layout.length)) > 1:
            with_this = plots | {f"derived_{name}": {"y": name, "x": x}}
            with suppress(StudyError):  # it has too many curves to draw without a selection
                resolve_plots(replace(study, plots=with_this), stages)
                plots = with_this
    return plots


def _requested_stages(study: Study, wanted: str | None) -> list[str]:
    """Return the stages that the study's plots may draw on."""
    named = [wanted] if wanted and not study.plots else study.stages
    if named and study.derived:
        named = [*named, "derived"]
    named = named or [name for name in STAGES if runs_by_default(name, study)]
    # The key asks for the stage, so whatever keeps it from running is an error and no silent omission.
    return [*named, "approximations"] if study.approximations else named


def _affordable_stages(study: Study, wanted: str | None) -> list[str]:
    """Return the stages to run, or refuse the study if they cannot take it. No model is built for this."""
    _check_swept_names(study)
    asked = [wanted] if wanted else _requested_stages(study, wanted)
    for name in asked:
        if obstacle := obstacle_to(name, study):
            raise study.document.error(("stages",) * (not wanted), obstacle)
    stages = with_upstream(asked, study)
    _check_size(study, stages)
    return stages


def what_to_reduce(study: Study, swept: bool = True) -> str:
    """Return advice on making a study smaller, which mentions its sweep only if `swept` is true."""
    reducible = {
        "sweep points": swept and study.grids,
        "times": study.times,
        "frequencies": study.frequencies,
        "levels": study.density_matrix,
        "modes": True,
    }
    can_drop_matrices = study.times and study.stores_matrices and not study.density_matrix
    fewer = " or ".join(words for words, applies in reducible.items() if applies)
    return f"Use fewer {fewer}" + (", or set store: {matrices: false}." if can_drop_matrices else ".")


def _check_swept_names(study: Study) -> None:
    """Refuse a swept name that is reserved for a dimension or a variable of the results."""
    for name in study.columns:
        variables = (stage_named(stage).variables.get(name) for stage in STAGES)
        if name in RESERVED_DIMENSIONS or any(variable and variable.reserved for variable in variables):
            raise study.document.error(
                ("sweep", name),
                f"results have a dimension or a variable of this name. Rename it, say to {name}_1.",
            )


def _check_size(study: Study, stages: list[str]) -> None:
    """Refuse a study whose results, or whose working arrays for one point, are over their limit."""
    layouts = [layout_of(stage, study) for stage in stages]
    landauer_may_suffice = (
        study.modes >= _MANY_MODES
        and not (study.times or is_time_dependent(study))
        and set(stages) - {"model", "wave_vectors", "heat_per_area", "landauer"}
    )
    alternative = " For currents and transmissions alone, set stages: [landauer]." * bool(
        landauer_may_suffice
    )
    if (total := sum(layout.size(study.shape) for layout in layouts)) > limits.RESULT_BYTES:
        message = (
            f"the results would take {size_in_words(total)}, "
            f"over the limit of {size_in_words(limits.RESULT_BYTES)}."
        )
        raise study.document.error((), f"{message} {what_to_reduce(study)}{alternative}")
    for layout in layouts:
        tiling = Tiling(stage_named(layout.stage, study), layout)
        if (memory := tiling.of_block((1,) * len(study.shape)).memory) > limits.POINT_BYTES:
            message = (
                f"one point of the {layout.stage} stage needs {size_in_words(memory)} of memory, "
                f"over the limit of {size_in_words(limits.POINT_BYTES)}."
            )
            raise study.document.error((), f"{message} {what_to_reduce(study, swept=False)}{alternative}")


def _check_initial_quanta(study: Study) -> None:
    """Refuse an initial Fock state that is too high for the density stage to expand."""
    if study.initial is None or study.initial.fock is None:
        return
    quanta = Point(study.grids).per_mode(study.initial.fock, study.modes).reshape(-1, study.modes).max(axis=0)
    if prod(int(count) + 1 for count in quanta) > limits.FOCK_STATES:
        raise study.document.error(
            ("initial", "fock"), "this state is too high for the density stage. Use fewer quanta."
        )


def _check_stability(study: Study, stages: list[str], block_at: Callable[[Study, Region], Block]) -> None:
    """Refuse a study in which no point has a result. Of a large sweep, only a sample is tested."""
    sample = thinned(study, study.model_names)
    # An unstable model still has a transient, and only the model stage can judge one that is not mechanical.
    is_admitted = not study.is_mechanical or (follows_growth(study) and bool({"eom", "response"} & {*stages}))
    # A protocol needs a stable model at t = 0 only to start from its steady state.
    is_admitted = is_admitted or (study.protocol is not None and not study.starts_steady)
    is_admitted = is_admitted or not study.has_a_model  # A crystal's imaginary bands get a warning.
    first = None
    for region in sample.distinct_regions(study.model_names):
        block = block_at(sample, region)
        if ((is_admitted or block.model.frozen_at_start().stable) & ~block.undefined).any():
            return
        first = first or block
    assert first is not None
    if first.undefined.flat[0]:
        entries_by_key = {("system",): study.system.entries, **study.further_entries} | {
            ("baths", name): bath.entries for name, bath in study.baths.items()
        }
        key = next(key for key, entries in entries_by_key.items() if first.point.undefined(entries).flat[0])
        names_outside_model = study.shape and set(names_in(entries_by_key[key])) - study.model_names
        if names_outside_model:  # a temperature, which may have a value further on
            return
        raise study.document.error(
            key,
            "no point has a result: an expression has no valid "
            f"value{study.describe([0] * len(study.shape))}. Check its range"
            + (", throughout the protocol." if study.protocol else "."),
        )
    subject = "the model is unstable"
    if study.model_names:
        subject = "every point of the sweep is unstable."
        if sample is not study:
            tested = sample.combinations(study.model_names, sample.shape)
            subject = (
                f"every point is unstable in a sample of {tested:,} from across the sweep. "
                "If a small part of it is stable, sweep only that part."
            )
        subject += f" For example,{study.describe([0] * len(study.shape), study.model_names)}"
    model = first.model.frozen_at_start()
    raise study.document.error(
        ("system",) if model.softest_motion.without_baths.flat[0] else ("baths",),
        f"{subject}: {_instability(model, study)}",
    )


def _instability(model: Model, study: Study) -> str:
    """Return the reason why the model's first point is unstable, with advice on how to cure it."""
    softest = model.softest_motion
    mode, stiffness, softening = softest.mode.flat[0], softest.stiffness.flat[0], softest.softening.flat[0]
    where = f"mode {mode}" if model.modes == 1 else f"a motion that is largest on mode {mode}"
    if study.has_leads:
        return f"with the leads attached, {where} has a negative stiffness. {instability_advice(study)}"
    if softest.without_baths.flat[0]:
        return (
            "V is not positive definite. Even without the baths, "
            f"{where} has the stiffness {study.quoted(stiffness, 'energy')}. "
            "Weaken the bonds, or stiffen or pin the modes."
            + " Give a molecule's Hessian as structure: {file, unit, geometry}, to free its rigid motions."
            * (study.system.has_masses and model.modes % 3 == 0)
        )
    return (
        f"the baths soften {where} by {study.quoted(softening, 'energy')}, "
        f"which its stiffness of {study.quoted(stiffness, 'energy')} cannot bear. "
        "Lower the coupling or set counterterm: true."
    )
