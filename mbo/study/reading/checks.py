"""Checks a study as a whole: that its keys go together, and that its numbers do across the whole sweep."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from mbo.methods.observables.gaussian import uncertainty_margin
from mbo.model.hamiltonian import MARGINAL_STIFFNESS
from mbo.model.spectra.kramers_kronig import ImproperSpectrum
from mbo.model.thermal_state import NormalModes
from mbo.numerics.arrays import Array, diagonal, max_abs, outer
from mbo.study import limits
from mbo.study.baths.contact_baths import FrictionBath
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.baths.spectra import build_spectrum
from mbo.study.block import Block
from mbo.study.initial import Initial
from mbo.study.origin import Key
from mbo.study.reading.baths.spectrum_reading import USE_A_TABLE
from mbo.study.reading.sampling import is_testable, thinned
from mbo.study.reading.values import Reader
from mbo.study.study import Study
from mbo.study.sweep.entries import MODE, PerMode, Point, expressions_in, modes_named, names_in
from mbo.study.sweep.regions import index_in_sweep
from mbo.study.systems.molecule import ASYMMETRY
from mbo.study.systems.quadratic_terms import ends_of
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import FullMatrix, Masses, Oscillators

Faults = Iterator[tuple[Array, str]]  # The indices of each bad value, and what is wrong with it.
_ROUNDING = 1e-9  # A relative fault below this can come from the digits to which a matrix was typed.
_UNCOUPLED = 1e-8  # A row with a zero diagonal is scaled as if its root were this share of the largest.
_TINY = 1e-100  # This keeps the scale of a matrix of zeros finite, and its square too.
_SMALLEST_NORM = 1e-6  # Normalising a cat state of a smaller norm would cost too many digits.


def check_combinations(study: Study) -> None:
    """Refuse keys that are each valid, but that no method can solve together."""
    error, probes = study.document.error, [name for name, bath in study.baths.items() if bath.is_probe]
    quartic, drive = ("system", "quartic"), ("drive",)
    if len(probes) == len(study.baths):
        raise error(("baths", probes[0], "temperature"), "every bath is a probe. Give one a temperature.")
    if study.quartic and not study.is_mechanical:
        raise error(
            quartic,
            "its shift is solved only for a real potential with positive frequencies, and baths that couple "
            "to Q. Remove this key, or give the system in that form.",
        )
    if study.modes > limits.MODES and not study.is_mechanical:
        raise error(
            ("system",), f"this model needs M in full, which is for up to {limits.MODES:,} modes. Use fewer."
        )
    if study.quartic and study.times is not None:
        raise error(
            quartic, "its shift is that of the steady state, and does not hold in time. Remove times."
        )
    if study.quartic and study.has_multichannel_leads:
        raise error(
            quartic, "with a lead on so many modes, each iteration would take hours. Remove this key."
        )
    if study.modes > limits.MODES and (study.quartic or study.system.band_order(study.modes) is None):
        cause = "quartic terms need" if study.quartic else "its bonds fit no narrow band, so it needs"
        raise error(("system",), f"{cause} V in full, which is for up to {limits.MODES:,} modes. Use fewer.")
    if study.drive is None:
        return
    if probes:
        raise error(drive, f"probes are solved for a static model only. Give bath {probes[0]} a temperature.")
    if study.quartic:
        raise error(drive, "the shift of quartic terms would vary over a period. Remove quartic.")
    if study.frequencies is not None:
        raise error(
            ("frequencies",), "a driven model is not stationary, so it has no spectra. Remove this key."
        )
    if study.modes > limits.DRIVEN_MODES:
        raise error(drive, f"a driven model may have up to {limits.DRIVEN_MODES} modes. Use fewer.")
    for name, bath in study.baths.items():
        if bath.obstacle:
            raise error(drive, f"its stability is not known, as bath {name} {bath.obstacle}. Remove it.")
        if bath.is_white and study.drive.in_phase_space:
            raise error(
                drive,
                f"driven hopping or pairing changes the velocities that the white friction of bath {name} "
                "follows. Give that bath a spectrum with a cutoff, such as drude.",
            )


def check_isolated_oscillators(study: Study) -> None:
    """Refuse a key that is defined by a mode's mass or frequency, on a mode that has none."""
    if study.is_mechanical:
        return
    names = study.system.names | set(names_in(study.initial and study.initial.temperature))
    for region in study.distinct_regions(names):
        block = Block(study, region)
        for key, is_wrong, complaint in _undefined_on_modes(block):
            for *index, mode in np.argwhere(is_wrong & ~block.point.undefined()[..., None]):
                place = study.describe(index_in_sweep(index, region), study.system.names)
                raise study.document.error(key, complaint.format(f"mode {mode + 1}{place}"))


def _undefined_on_modes(block: Block) -> Iterator[tuple[Key, Array, str]]:
    """Yield each key with a mask (..., mode) of where it has no meaning, and a complaint about a mode."""
    study, n, system = block.study, block.modes, block.oscillators
    coefficients = diagonal(system.matrix)
    is_positive = coefficients > MARGINAL_STIFFNESS * max_abs(coefficients)[..., None]
    has_mass = is_positive[..., n:]
    has_frequency = has_mass & is_positive[..., :n]
    for name, rows in (study.quadratic_terms.entries if study.quadratic_terms else {}).items():
        is_touched = np.isin(np.arange(n), ends_of(rows, n))
        if name == "cyclotron":
            complaint = (
                "a magnetic field acts on masses, and {} has no positive frequency. "
                "Give it one, or use hopping with a phase."
            )
            yield ("system", name), is_touched & ~has_mass, complaint
        elif study.system.has_masses:
            complaint = "{} has no force constant of its own, and so it has no quanta. Pin it."
            yield ("system", name), is_touched & ~has_frequency, complaint
    for name, bath in study.baths.items():
        if isinstance(bath, FrictionBath):
            complaint = (
                "friction acts on a mass, and {} has no positive frequency. In a rotating frame, use loss."
            )
            yield ("baths", name, "friction"), np.isin(np.arange(n), bath.support(n)) & ~has_mass, complaint
        if isinstance(bath, LossyBath) and bath.temperature is not None:
            complaint = "{} has no positive frequency at which to find the quanta. Give occupation instead."
            is_lossy = np.isin(np.arange(n), bath.support(n))
            yield ("baths", name, "temperature"), is_lossy & ~has_frequency, complaint
        if bath.is_white:
            for other in (other for other in study.baths.values() if other.touches_momenta):
                is_shared = np.isin(np.arange(n), np.intersect1d(bath.support(n), other.support(n)))
                conflict = (
                    "loss, which would exchange an infinite current"
                    if isinstance(other, LossyBath)
                    else "a bath on its momentum, which cannot be solved together"
                )
                complaint = (
                    f"{{}} has both white friction and {conflict}. "
                    "Give this spectrum a cutoff, as in kind: drude."
                )
                yield ("baths", name, "spectrum"), is_shared, complaint
    if study.initial and study.initial.temperature is not None and not study.system.is_mechanical:
        is_warm = block.point.per_mode(study.initial.temperature, n) > 0
        complaint = "{} has no positive frequency, and so no thermal state. Give it 0, or give covariance."
        yield ("initial", "temperature"), is_warm & ~has_frequency, complaint


def check_drive_has_a_cycle(study: Study) -> None:
    """Refuse a driven system that has a free motion, since that has no limit cycle."""
    if study.drive is None:
        return
    sample = thinned(study, study.model_names)
    for region in sample.distinct_regions(study.model_names):
        if Block(sample, region).model.free.exist.any():
            raise study.document.error(
                ("drive",), "the system has a free motion, which has no limit cycle. Pin it, or fix an end."
            )


def check_matrices(reader: Reader, study: Study, checked: Study | None = None) -> None:
    """Refuse a matrix that is asymmetric or wrongly indefinite, and an initial state that cannot exist.

    A system or a coupling that is shared with the study `checked` has passed already.
    """
    initial, check = study.initial or Initial(), partial(_check, reader, study)
    if not (checked and study.system is checked.system):
        _check_system(check, study.system)
    for name, bath in study.baths.items():
        earlier = checked and checked.baths[name]
        if isinstance(bath, CoupledBath) and bath.coupling is not getattr(earlier, "coupling", None):
            entries = _listed(bath.coupling, study.modes)
            tests = (_asymmetry, _indefinite) if np.ndim(entries) == 2 else (_negative,)
            check(("baths", name, "coupling"), entries, *tests)
    for at, term in enumerate(study.drive.terms if study.drive else ()):
        if term.potential is not None:
            check(("drive", "terms", at, "potential"), term.potential, _asymmetry)
    if initial.covariance is not None:
        impossible = _indefinite if study.classical else _too_certain
        check(("initial", "covariance"), initial.covariance, _asymmetry, impossible)
    if initial.cat:
        amplitudes = _listed(initial.cat.amplitude, study.modes)
        check(("initial", "cat"), [initial.cat.phase, *amplitudes], _vanishing_cat)


def _check_system(check: Callable[..., None], system: SystemForm) -> None:
    if isinstance(system, Oscillators):
        check(("system", "potential"), system.potential, _asymmetry)
    if isinstance(system, FullMatrix):
        check(("system", "hamiltonian"), system.hamiltonian, _asymmetry)
    if isinstance(system, Masses):
        asymmetry = partial(_asymmetry, allowed=ASYMMETRY)
        check(("system", "force_constants"), system.force_constants.values, asymmetry, _negative_diagonal)


def _listed(entries: PerMode, modes: int) -> Any:
    """Return entries that are given by mode as a list, with each mode's number written in for u."""
    if not isinstance(entries, dict):
        return entries
    return [
        re.sub(rf"\b{MODE}\b", str(mode + 1), entry) if isinstance(entry, str) else entry
        for key, entry in entries.items()
        for mode in modes_named(key, modes)
    ]


def check_spectra(study: Study, checked: Study | None = None) -> None:
    """Refuse a spectrum that is no spectral density, or whose frequencies are far from the system's.

    What is shared with the study `checked` has passed already.
    """
    unchecked = {
        name: bath
        for name, bath in study.baths.items()
        if not (checked and bath.terms is checked.baths[name].terms)
    }
    if checked and not unchecked and study.system is checked.system:
        return
    sampled = thinned(study.sampled(), study.model_names) if study.grids else study
    for name, bath in unchecked.items():
        key = ("baths", name, "spectrum")
        for region in sampled.distinct_regions(bath.spectrum_names) if bath.terms else ():
            spectrum = build_spectrum(bath.terms, Point(sampled.grids, region))
            try:
                spectrum.static_response()
                if isinstance(bath, FrictionBath):
                    spectrum.slope()
            except ImproperSpectrum as problem:
                advice = f" {USE_A_TABLE}" * any(term.function is not None for term in bath.terms)
                raise study.document.error(
                    key, f"this is not a spectral density: {problem}.{advice}"
                ) from None
    if is_testable(study):
        _check_frequency_ratios(sampled)


def _check_frequency_ratios(study: Study) -> None:
    """Refuse a spectrum's frequency that is so far from the system's that its unit is in doubt."""
    named = [
        (("baths", name, "spectrum", parameter), entry)
        for name, bath in study.baths.items()
        for term in bath.terms
        for parameter, entry in term.energies.items()
    ]
    for region in study.distinct_regions(study.model_names) if named else ():
        block = Block(study, region)
        energies = block.point.array([entry for _, entry in named])
        ratios = energies[..., None] / block.system.site_frequencies[..., None, :]
        is_far = (ratios > limits.FREQUENCY_RATIO) | (ratios < 1 / limits.FREQUENCY_RATIO)
        if np.count_nonzero(is_far):
            for *_, place in np.argwhere(is_far.any(axis=-1) & ~block.undefined[..., None]):
                raise study.document.error(
                    named[place][0],
                    f"this differs from the system's frequencies by over {limits.FREQUENCY_RATIO:.0e} times. "
                    "Check its unit, or bring it closer.",
                )


def check_initial(study: Study) -> None:
    """Refuse a steady start under a drive, and an initial state that has no value at some point."""
    if study.starts_steady and study.drive:
        raise study.document.error(
            ("initial", "steady"),
            "a driven model has a limit cycle and no steady state. Remove steady, or state the change as a "
            "protocol in place of the drive.",
        )
    if study.initial and study.initial.in_normal_modes:
        _check_normal_modes(study, study.initial)
    if study.initial is None or not expressions_in(study.initial.entries):
        return
    for region in study.distinct_regions({*names_in(study.initial.entries), study.swept_length or ""}):
        block = Block(study, region)
        study.initial.build(block.point, block.system, study.units, study.classical)
        for index in np.argwhere(block.point.undefined(study.initial.entries)[..., None]):
            place = study.describe(index_in_sweep(index, region))
            raise study.document.error(
                ("initial",), f"an expression has no valid value{place}. Bound it with max."
            )


def _check_normal_modes(study: Study, initial: Initial) -> None:
    """Refuse a start in the normal modes where H_S has no thermal state, or where a mode has no quanta."""
    top = ("initial", "excite" if initial.equilibrium is None else "equilibrium")
    if study.modes > limits.MODES:
        raise study.document.error(top, f"this is for up to {limits.MODES:,} modes. Remove it.")
    names = {*names_in([initial.entries, study.hamiltonian_entries]), study.swept_length or ""}
    for region in study.distinct_regions(names):
        block = Block(study, region)
        point, modes = block.point, NormalModes.of(block.system)
        is_warm = initial.whole_temperature(point, study.units) > 0
        faults: list[tuple[Key, Any, str]] = [
            (
                top,
                np.isnan(modes.frequencies).any(axis=-1),
                "the system is unstable{}, so it has no thermal state. Make it stable, or give covariance.",
            ),
            (
                top,
                is_warm & ((modes.frequencies <= 0) & ~modes.is_free).any(axis=-1),
                "a normal mode has no positive frequency{}, and so no thermal state. Give 0, or covariance.",
            ),
        ]
        for excitation in initial.excite or ():
            is_free = (modes.level_of(excitation.index(point, modes)) & modes.is_free).any(axis=-1)
            complaint = "this is a free motion{}, which has no quanta. Choose a vibration, or give momentum."
            faults.append((("initial", "excite"), is_free, complaint))
        for key, is_wrong, complaint in faults:
            for index in np.argwhere((is_wrong & ~point.undefined())[..., None]):
                place = study.describe(index_in_sweep(index, region), names)
                raise study.document.error(key, complaint.format(place))


def _check(reader: Reader, study: Study, key: Key, entries: Any, *tests: Callable[[Array], Faults]) -> None:
    """Apply each test to the entries at every point of the sweep, and raise the first fault."""
    names = set(names_in(entries))
    table = np.asarray(entries, object if isinstance(entries, list) else None)
    if np.array_equal(table, table.T):
        tests = tuple(test for test in tests if test is not _asymmetry)  # it is symmetric as typed
    for region in study.distinct_regions(names, np.size(entries)) if tests else ():
        unit = reader.typed_unit(key, "stiffness" if key[-1] == "force_constants" else "energy")
        point = Point(study.grids, region)
        values = point.array(entries) * (unit.factor if unit else 1)  # quoted as typed
        if (undefined := point.undefined()).any():  # such a point gets a status
            values = np.where(undefined[(..., *[None] * np.ndim(entries))], 0, values)
        for test in tests:
            for index, complaint in test(values):
                place = study.describe(index_in_sweep(index, region), names)
                raise study.document.error(key, f"{place.strip()}{', ' * bool(place)}{complaint}")


def _asymmetry(matrices: Array, allowed: float = _ROUNDING) -> Faults:
    """Find the elements that differ from their mirror images by over the share `allowed` of the largest."""
    largest = max_abs(matrices, 2)[..., None, None]
    for index in np.argwhere(np.abs(matrices - matrices.mT) > allowed * largest):
        row, column = index[-2:] + 1
        upper = f"({row}, {column}) is {matrices[tuple(index)]:.10g}"
        lower = f"({column}, {row}) is {matrices.mT[tuple(index)]:.10g}"
        yield index, f"the matrix is not symmetric: element {upper} but {lower}. Make them equal."


def _negative(values: Array) -> Faults:
    for index in np.argwhere(values < 0):
        value = values[tuple(index)]
        yield index, f"{value:g} is negative, and a coupling must be positive semi-definite. Give 0 or more."


def _indefinite(matrices: Array) -> Faults:
    """Find the matrices that have a negative eigenvalue, once each is scaled to a diagonal of ones."""
    root = np.sqrt(np.abs(diagonal(matrices)))
    scale = 1 / np.where(root > 0, root, _UNCOUPLED * np.sqrt(max_abs(matrices, 2))[..., None] + _TINY)
    scaled = matrices * outer(scale, scale)
    with suppress(np.linalg.LinAlgError):  # this clears a large sweep much faster than eigenvalues do
        np.linalg.cholesky(scaled + _ROUNDING * np.eye(scaled.shape[-1]))
        return
    advice = "Reduce the off-diagonal elements, or give them more digits if the rank is meant to be low."
    for index in np.argwhere(np.linalg.eigvalsh(scaled)[..., :1] < -_ROUNDING):
        lowest = np.linalg.eigvalsh(matrices[tuple(index[:-1])])[0]
        yield index, f"the matrix is not positive semi-definite: it has the eigenvalue {lowest:.3g}. {advice}"


def _negative_diagonal(matrices: Array) -> Faults:
    for index in np.argwhere(diagonal(matrices) < 0):
        mode = index[-1] + 1
        yield index, f"diagonal element {mode} is negative, so that mode has no frequency. Make it positive."


def _too_certain(matrices: Array) -> Faults:
    """Find the covariance matrices that break the uncertainty principle."""
    rule = "In the order Q1…Qn, P1…Pn, every mode needs ⟨δQ²⟩⟨δP²⟩ − ⟨δQδP⟩² ≥ 1/4."
    advice = "Raise the variances, or give a pure state more digits."
    for index in np.argwhere(uncertainty_margin(matrices)[..., None] < -_ROUNDING):
        yield index, f"this state violates the uncertainty principle. {rule} {advice}"


def _vanishing_cat(values: Array) -> Faults:
    """Find a cat state whose norm, 1 + cos φ exp(−2|α|²), vanishes. The values are φ and then α."""
    norm = 1 + np.cos(values[..., :1]) * np.exp(-2 * (values[..., 1:] ** 2).sum(axis=-1, keepdims=True))
    for index in np.argwhere(norm < _SMALLEST_NORM):
        yield index, "the two halves of this cat state cancel. Raise the amplitude, or use fock."
