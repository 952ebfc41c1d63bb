"""Turns a study as typed into the resolved study, by calling each key's reader and then the checks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from mbo.study import limits
from mbo.study.baths.bath_form import BathForm
from mbo.study.derived_form import Derived
from mbo.study.formats.text import folded
from mbo.study.reading import checks, protocol_reading
from mbo.study.reading.approximation_reading import check_approximations, read_approximations
from mbo.study.reading.baths.bath_reading import read_baths
from mbo.study.reading.baths.bond_reading import with_bond_directions
from mbo.study.reading.baths.lead_layers import attach_leads
from mbo.study.reading.baths.lead_reading import check_leads, names_a_lead
from mbo.study.reading.crystal_checks import check_crystal, check_crystal_keys
from mbo.study.reading.display_reading import read_display
from mbo.study.reading.document import Document
from mbo.study.reading.drive_reading import read_drive
from mbo.study.reading.group_reading import read_groups
from mbo.study.reading.initial_reading import read_initial
from mbo.study.reading.keys.study_keys import DECOMPOSITION, DENSITY_MATRIX, ENSEMBLE, STORE, STUDY
from mbo.study.reading.keys.value_keys import AXIS_GRID
from mbo.study.reading.sweep import dimensions
from mbo.study.reading.sweep.cases import declare_names
from mbo.study.reading.systems.mode_names import checked_mode_names, declare_mode_names
from mbo.study.reading.systems.system_reading import read_quartic, read_system, sizes_in_sweep
from mbo.study.reading.systems.term_reading import read_quadratic_terms
from mbo.study.reading.values import ENERGY, NEARLY_WHOLE, POINT_COUNT, Reader, Role
from mbo.study.study import DensityMatrix, Ensemble, Fitting, Store, Study
from mbo.study.sweep.entries import REALISATION, Grid
from mbo.study.systems.crystal_stack import CrystalStack
from mbo.study.units import Unit

_FIT_TOLERANCE = Role(highest=0.5, positive=True)  # A fit that may miss by more than half says nothing.
_SEED = Role(lowest=0, highest=2**53, whole=True)  # A float holds every whole number up to this exactly.
_TOLERANCE = Role(lowest=1e-12, highest=1e-2)  # Rounding allows no less, and more would show in a figure.
_CRYSTAL_TOLERANCE = replace(_TOLERANCE, highest=0.1)  # The sum over k is costly, and 1% is its default.


def resolve(
    document: Document,
    stages: Sequence[str],
    overrides: Mapping[str, Any] | None,
    check_size: Callable[[Study], object],
    read_derived: Callable[[Reader, Study, Any], dict[str, Derived]],
) -> Study:
    """Read a study as typed, and return it resolved and checked.

    Parameters
    ----------
    document
        The study as typed.
    stages
        The names of the stages that the study may ask for.
    overrides
        New values of parameters, as `--set` gives them.
    check_size
        Refuses a study that is too large for its stages. It is called before the checks that build models,
        which such a study could keep busy for hours.
    read_derived
        Reads the key `derived`, whose names only the stages know.
    """
    reader, study = read_study(document, stages, overrides, read_derived)
    if not study.has_a_model:  # The other checks are of a finite model.
        check_crystal(study)
        check_size(study)
        return replace(study, decomposition=None, store=None)  # These keys are refused, also when read back.
    protocol_reading.check_protocol_keys(study)
    checks.check_combinations(study)
    check_size(study)
    check_numbers(reader, study)
    return study


def check_numbers(reader: Reader, study: Study, checked: Study | None = None) -> None:
    """Refuse the study of a finite model if its numbers do not go together.

    `checked` is a study that has passed, and that differs only in some numbers. The matrices and the spectra
    that the two share are not checked again.
    """
    protocol_reading.check_strokes(study)
    checks.check_isolated_oscillators(study)
    checks.check_initial(study)
    checks.check_matrices(reader, study, checked)
    checks.check_spectra(study, checked)
    protocol_reading.check_changes(study)
    check_leads(study)
    checks.check_drive_has_a_cycle(study)
    check_approximations(study)


def read_study(
    document: Document,
    stages: Sequence[str],
    overrides: Mapping[str, Any] | None,
    read_derived: Callable[[Reader, Study, Any], dict[str, Derived]],
    single_draws: Iterable[str | int] = (),
) -> tuple[Reader, Study]:
    """Call each key's reader, and return the study, not yet checked as a whole, with what has read it.

    `single_draws` are the drawn parameters that a first reading has found to be one number. The other
    arguments are those of `resolve`.
    """
    reader = Reader(document, "natural", {})
    top = reader.section(document.content, (), STUDY)
    sweep = dimensions.checked_sweep(reader, top.get("sweep", {}))
    reader.units = reader.option(top, ("units",), STUDY)
    reader.single_draws.update(single_draws)
    labels = dimensions.take_labels(reader, sweep)
    declare_names(reader, sweep, top.get("parameters"))
    dimensions.declare_parameters(reader, top.get("parameters", {}), overrides or {})
    if isinstance(top["system"], dict) and "crystal" in map(folded, top["system"]):
        check_crystal_keys(reader, top)
    if "protocol" in top:
        protocol_reading.declare_targets(reader, top["protocol"])
    ensemble = _ensemble(reader, top["ensemble"], sweep) if "ensemble" in top else None
    statistics = reader.option(top, ("statistics",), STUDY)
    reader.has_leads = names_a_lead(top.get("baths"))
    declare_mode_names(reader, top["system"])
    system = read_system(reader, top["system"])
    modes = sizes_in_sweep(reader, system)
    names = checked_mode_names(reader, modes)
    quadratic_terms = read_quadratic_terms(reader, top["system"], system, modes)
    system, baths = attach_leads(reader, system, read_baths(reader, top.get("baths", {}), modes, system))
    baths = with_bond_directions(reader, system, baths)
    drive = read_drive(reader, top["drive"], modes) if "drive" in top else None
    typed_quartic = reader.keys_of(top["system"], ("system",), "").get("quartic")
    quartic = None if typed_quartic is None else read_quartic(reader, typed_quartic, system, modes)
    force = protocol_reading.read_force(reader, top["system"], modes)
    protocol = protocol_reading.read_protocol(reader, top["protocol"], modes) if "protocol" in top else None
    initial = read_initial(reader, top.get("initial"), modes, statistics == "classical")
    if reader.single_draws & reader.draws_by_mode:  # a later place has shown how to read an earlier one
        return read_study(document, stages, overrides, read_derived, reader.single_draws)
    grids = {name: dimensions.resolve_dimension(reader, name) for name in sweep}
    if ensemble:
        if not reader.has_drawn:
            raise reader.error(
                ("ensemble",), "nothing is random. Put {uniform: [low, high]} in place of a number."
            )
        grids |= ensemble.grids
    if (points := prod(map(len, grids.values()))) > limits.SWEEP_POINTS:
        raise reader.error(
            ("sweep",), f"{points:,} points are over the limit of {limits.SWEEP_POINTS:,}. Use fewer values."
        )
    store = reader.section(top.get("store"), ("store",), STORE)
    study = Study(
        units=reader.stored_units,
        grids=grids,
        system=system,
        baths=baths,
        initial=initial,
        statistics="classical" if statistics == "classical" else None,
        ensemble=ensemble,
        drive=drive,
        protocol=protocol,
        force=force,
        quadratic_terms=quadratic_terms,
        quartic=quartic,
        names=names,
        tolerance=reader.setting(
            top, ("tolerance",), _CRYSTAL_TOLERANCE if isinstance(system, CrystalStack) else _TOLERANCE
        ),
        times=_axis(reader, top.get("times"), "times", Role("time", lowest=0)),
        frequencies=_axis(reader, top.get("frequencies"), "frequencies", ENERGY),
        decomposition=_fitting(reader, top.get("decomposition"), baths),
        store=Store(reader.option(store, ("store", "matrices"), STORE)),
        stages=_stages(reader, top["stages"], stages) if "stages" in top else None,
        document=document,
    )
    display = read_display(reader, top.get("display"), labels)
    if study.is_a_junction and not study.units.natural:
        display = replace(display, units={"conductance": Unit("pW/K", 1e12)} | display.units)
    if study.is_an_interface:
        display = replace(display, units={"conductance_per_area": Unit("MW/m²K", 1e-6)} | display.units)
    if "groups" in top:
        study = replace(study, groups=read_groups(reader, top["groups"], modes, study.classical))
    if "density_matrix" in top:
        study = replace(study, density_matrix=_density_matrix(reader, top["density_matrix"], study, modes))
    if "approximations" in top:
        study = replace(study, approximations=read_approximations(reader, top["approximations"]))
    used_by_solvers = set(reader.parameters_used)
    if "derived" in top:
        study = replace(study, derived=read_derived(reader, study, top["derived"]) or None)
    # Every stage records the parameters, so one that only a derived quantity uses would rerun the solvers.
    for name in reader.parameters_used - used_by_solvers:
        del reader.parameters[name]
    parameters = dimensions.recorded_parameters(reader, overrides or {})
    return reader, replace(study, display=display, plots=top.get("plots"), parameters=parameters)


def _ensemble(reader: Reader, value: Any, sweep: dict[str, Any]) -> Ensemble:
    key = ("ensemble",)
    typed = reader.section(value, key, ENSEMBLE)
    if REALISATION in (*sweep, *reader.uses):
        raise reader.error(("sweep", REALISATION), "the ensemble has a dimension of this name. Rename it.")
    size = reader.setting(typed, (*key, "size"), POINT_COUNT)
    reader.seed = seed = reader.setting(typed, (*key, "seed"), _SEED, ENSEMBLE["seed"].default)
    return Ensemble(size, seed)


def _axis(reader: Reader, value: Any, name: str, role: Role) -> Grid | None:
    if value is None:
        return None
    grid = reader.grid(value, (name,), role, AXIS_GRID)
    values = grid.cached_points
    if (values[1:] > values[:-1]).all():
        return grid
    if name == "times":
        raise reader.error((name,), "times must ascend. Sort them, and give each once.")
    if len(np.unique(values)) < len(values):
        raise reader.error((name,), "a value is repeated. Give each once.")
    return grid


def _fitting(reader: Reader, value: Any, baths: dict[str, BathForm]) -> Fitting:
    key = ("decomposition",)
    typed = reader.section(value, key, DECOMPOSITION)
    method = reader.option(typed, (*key, "method"), DECOMPOSITION)
    for name, bath in baths.items():
        fitted = [term.kind for term in bath.terms if not term.has_poles]
        if method == "poles" and fitted:
            raise reader.error(
                (*key, "method"),
                f"the {fitted[0]} spectrum of bath {name} has no exact poles. Use auto or prony.",
            )
    default = Fitting(method).tolerance
    return Fitting(method, reader.setting(typed, (*key, "tolerance"), _FIT_TOLERANCE, default))


def _stages(reader: Reader, value: Any, known: Sequence[str]) -> list[str]:
    names = value if isinstance(value, list) and value else [value]
    return [reader.choice(name, ("stages", index), known) for index, name in enumerate(names)]


def _density_matrix(reader: Reader, value: Any, study: Study, modes: list[int]) -> DensityMatrix:
    key = ("density_matrix",)
    typed = reader.section(value, key, DENSITY_MATRIX)
    levels = reader.setting(typed, (*key, "levels"), Role(lowest=2, whole=True))
    if study.classical:
        raise reader.error(key, "a classical model has no density matrix. Remove this key, or statistics.")
    if len(modes) > 1 or modes[0] > limits.DENSITY_MODES:
        raise reader.error(
            key,
            f"the density matrix is for a fixed number of modes, up to {limits.DENSITY_MODES}. "
            "Remove this key.",
        )
    if levels ** modes[0] > limits.FOCK_STATES:
        most = int(limits.FOCK_STATES ** (1 / modes[0]) + NEARLY_WHOLE)
        raise reader.error(
            (*key, "levels"),
            f"{levels ** modes[0]:,} basis states would not fit in memory. Use at most {most} levels.",
        )
    if study.times is None or not study.stores_matrices:
        raise reader.error(
            key, "the density matrix needs times, and the stored matrices. Add times, and leave out store."
        )
    return DensityMatrix(levels)
