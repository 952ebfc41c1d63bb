"""Reads a crystal's force constants through phonopy, mends them, and notes what may be wrong with them."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mbo.model.crystals.crystal import Crystal
from mbo.model.crystals.crystal_repair import (
    NEGLIGIBLE,
    NOTABLE_EDGE,
    UNSTABLE,
    band_extremes,
    edge_force,
    with_sum_rule,
)
from mbo.numerics.arrays import Array
from mbo.study.formats.contents import DAMAGED, element_of
from mbo.study.formats.phonopy_files import (
    failing_as,
    has_forces,
    phonopy_of_atoms,
    phonopy_of_file,
    with_primitive,
)
from mbo.study.formats.text import Unreadable, shown
from mbo.study.systems.molecule import LEAST_REPORTED_IMAGINARY

_WAVENUMBER = 521.4709  # √(eV/Å²/amu) in cm⁻¹
# The following are shares of the largest force constant.
_SAME_FORCES = 1e-5  # Forces that repeat to within this have the smaller primitive cell.
_NOTABLE_REPAIR = 0.01  # The noise of a converged calculation is smaller.
_LARGEST_REPAIR = 0.2  # No noise is this large, so the forces belong to other atoms.

_NOTABLE_CHARGE = 0.1  # In units of e. Dipole forces go as its square, so smaller ones do not matter.
# A compound with none of these is taken for a metal, whose electrons screen dipoles.
_ANIONS = {"H", "B", "C", "N", "O", "F", "P", "S", "Cl", "As", "Se", "Br", "Sb", "Te", "I"}


@dataclass(frozen=True, eq=False)
class CrystalContents:
    """A crystal in Å, amu and eV/Å², and the doubts about it. Each is 0 if it is too small to matter."""

    crystal: Crystal
    repair: float
    """The largest change that symmetry and the sum rule made, as a share of the largest force constant."""
    edge_force: float
    """The largest force constant at the supercell's edge, as a share of the largest of all."""
    imaginary_frequency: float
    """The largest imaginary frequency in cm⁻¹, which is small enough to be noise."""
    born_charge: float
    """The largest Born charge in units of e. The dipole forces that it causes are left out."""
    may_be_polar: bool
    """If true, the crystal is a compound that probably has dipole forces, but no Born charges were read."""


def read_crystal(source: Any, geometry: Path | None = None, supercell: Any = None) -> CrystalContents:
    """Read a crystal, and impose the acoustic sum rule on it.

    Parameters
    ----------
    source
        The `Path` of phonopy's YAML, FORCE_SETS, FORCE_CONSTANTS or force_constants.hdf5, a Phonopy object,
        or ASE's Atoms with a calculator. An object is not changed.
    geometry
        The unit cell, for a file that has only forces.
    supercell : (3,) or (3, 3)
        The supercell in whole unit cells, as phonopy takes it, where the source does not say.

    Raises
    ------
    Unreadable
        If phonopy is missing, if the source is damaged, or if the crystal is unstable.
    """
    try:
        import phonopy  # noqa: F401
    except ImportError:
        raise Unreadable("crystals are read through phonopy. Run pip install phonopy.") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # phonopy's notes on its own defaults are not for our users.
        phonon = _phonopy_of(source, geometry, _supercell_matrix(supercell))
        charges = phonon.nac_params["born"] if phonon.nac_params else None
        raw, constants = _force_constants_of(phonon)
        phonon = _with_smallest_cell(phonon, constants)
        rows = phonon.primitive.p2s_map
        raw, constants = raw[rows], constants[rows]
        sizes = np.linalg.norm(raw, axis=(2, 3))
        unmended, supercell_vectors = _in_real_space(phonon, constants, sizes > NEGLIGIBLE * sizes.max())
    crystal = with_sum_rule(unmended)
    repair = max(np.abs(constants - raw).max() / np.abs(raw).max(), _largest_change(unmended, crystal))
    if repair > _LARGEST_REPAIR:
        raise Unreadable(
            f"its force constants miss symmetry or the sum rule by {repair:.0%} of the largest. Check that "
            "the unit cell, the order of its atoms and the supercell are those of the calculation."
        )
    at_the_edge = edge_force(crystal, supercell_vectors)
    elements = set(crystal.elements)
    charge = 0.0 if charges is None else float(np.abs(charges).max())
    has_born_file = isinstance(source, Path) and source.with_name("BORN").is_file()
    return CrystalContents(
        crystal,
        repair=float(repair) if repair > _NOTABLE_REPAIR else 0.0,
        edge_force=at_the_edge if at_the_edge > NOTABLE_EDGE else 0.0,
        imaginary_frequency=_imaginary_frequency(crystal),
        born_charge=charge if charge > _NOTABLE_CHARGE else 0.0,
        may_be_polar=charges is None and len(elements) > 1 and (has_born_file or bool(elements & _ANIONS)),
    )


def _supercell_matrix(supercell: Any) -> Array | None:
    if supercell is None:
        return None
    with failing_as("the supercell must be three whole numbers, such as [2, 2, 2], or three rows of three."):
        numbers = np.array(supercell, float)
        if numbers.shape not in ((3,), (3, 3)) or not (numbers % 1 == 0).all():
            raise ValueError
    return np.asarray(np.diag(numbers) if numbers.ndim == 1 else numbers, int)


def _phonopy_of(source: Any, geometry: Path | None, supercell: Array | None) -> Any:
    """Return a Phonopy object of our own, which has force constants or the forces to make them from."""
    if isinstance(source, Path):
        return phonopy_of_file(source, geometry, supercell)
    is_phonopy = hasattr(source, "supercell_matrix") and hasattr(source, "force_constants")
    if not (is_phonopy or hasattr(source, "get_chemical_symbols")):
        raise Unreadable(
            f"expected the path of a file, a Phonopy object or ASE's Atoms, but found {shown(source)}."
        )
    if geometry is not None:
        raise Unreadable("it has a cell of its own. Remove geometry.")
    if not is_phonopy:
        return phonopy_of_atoms(source, supercell)
    if supercell is not None and not np.array_equal(supercell, source.supercell_matrix):
        raise Unreadable("it has another supercell of its own. Remove supercell.")
    phonon = with_primitive(source, source.primitive_matrix)
    phonon.nac_params = source.nac_params
    if source.force_constants is not None:
        phonon.force_constants = source.force_constants.copy()
    elif has_forces(source.dataset):
        phonon.dataset = source.dataset
    else:
        raise Unreadable("this Phonopy object has no forces. Set its forces or its force_constants.")
    return phonon


def _force_constants_of(phonon: Any) -> tuple[Array, Array]:
    """Return the supercell's force constants (atom, atom, 3, 3), before and after phonopy symmetrises them.

    As in phonopy itself, only those that are made from displacements are symmetrised.
    """
    from phonopy.harmonic.force_constants import compact_fc_to_full_fc

    def in_full() -> Array:
        constants = phonon.force_constants
        is_full = len(constants) == len(phonon.supercell)
        return np.array(constants if is_full else compact_fc_to_full_fc(phonon.primitive, constants))

    is_displaced = phonon.force_constants is None
    with failing_as(
        "phonopy cannot make force constants from its displacements. Check that it is whole, and that the "
        "unit cell and the supercell are those of the calculation."
    ):
        if is_displaced:
            is_random = "first_atoms" not in phonon.dataset
            phonon.produce_force_constants(
                calculate_full_force_constants=False, fc_calculator="symfc" if is_random else None
            )
        raw = in_full()
        if not np.isfinite(raw).all():
            raise Unreadable(f"some of its forces are not numbers, {DAMAGED}")
        if is_displaced:
            phonon.symmetrize_force_constants(show_drift=False, use_symfc_projector=True)
        constants = in_full()
    if not np.abs(constants[~np.eye(len(raw), dtype=bool)]).max(initial=0) > 0:
        raise Unreadable("it has no forces between atoms. Compute them in a larger supercell.")
    return raw, constants


def _with_smallest_cell(phonon: Any, constants: Array) -> Any:
    """Return the object with the smallest primitive cell in which the masses and the forces repeat.

    A file often names the unit cell as primitive, which would make each layer several times too large.
    """
    try:
        smallest = with_primitive(phonon, "auto", has_symmetry=False)
    except Unreadable:  # The cell that was stated is still right.
        return phonon
    primitive, masses = smallest.primitive, phonon.supercell.masses
    rows, tolerance = phonon.primitive.p2s_map, _SAME_FORCES * np.abs(constants).max()
    repeats = len(primitive) < len(phonon.primitive) and all(
        np.array_equal(masses[moved], masses)
        and np.abs(constants[np.ix_(moved[rows], moved)] - constants[rows]).max() <= tolerance
        for moved in primitive.atomic_permutations
    )
    return smallest if repeats else phonon


def _in_real_space(phonon: Any, constants: Array, is_kept: Array) -> tuple[Crystal, Array]:
    """Return the crystal of the force constants (primitive atom, supercell atom, 3, 3), and the supercell.

    A pair on the supercell's boundary has several shortest vectors, which share its force constant equally.
    """
    from phonopy.interface.calculator import get_force_constant_conversion_factor
    from phonopy.physical_units import get_calculator_physical_units

    primitive = phonon.primitive
    with failing_as("phonopy does not know the units of its calculator. Correct the calculator's name."):
        length = get_calculator_physical_units(phonon.calculator).distance_to_A
        stiffness = 1 / get_force_constant_conversion_factor("eV/angstrom^2", phonon.calculator)
    if primitive.masses is None or not (np.isfinite(primitive.masses) & (primitive.masses > 0)).all():
        raise Unreadable("some of its atoms have no positive mass. Give each its mass in phonopy.")

    vectors, multiplicities = primitive.get_smallest_vectors()
    first, other = np.nonzero(is_kept)
    counts, starts = multiplicities[other, first].T
    pair = np.arange(len(first)).repeat(counts)
    separations = vectors[np.concatenate([start + np.arange(count) for start, count in zip(starts, counts)])]
    second = np.array([primitive.p2p_map[atom] for atom in primitive.s2p_map])[other]
    reduced = primitive.scaled_positions
    crystal = Crystal(
        cell=primitive.cell * length,
        unit_cell=phonon.unitcell.cell * length,
        elements=[element_of(symbol) for symbol in primitive.symbols],
        positions=primitive.positions * length,
        masses=np.array(primitive.masses),
        pairs=np.stack([first, second], axis=-1)[pair],
        offsets=np.round(separations + (reduced[first] - reduced[second])[pair]).astype(int),
        force_constants=(constants[first, other] * stiffness / counts[:, None, None])[pair],
    )
    return crystal, phonon.supercell.cell * length


def _largest_change(before: Crystal, after: Crystal) -> float:
    """Return the largest difference between two crystals' force constants, as a share of the largest one."""
    labels = np.vstack([np.hstack([crystal.pairs, crystal.offsets]) for crystal in (before, after)])
    distinct, label = np.unique(labels, axis=0, return_inverse=True)
    differences = np.zeros((len(distinct), 3, 3))
    np.add.at(differences, label, np.vstack([before.force_constants, -after.force_constants]))
    return float(np.abs(differences).max() / np.abs(before.force_constants).max())


def _imaginary_frequency(crystal: Crystal) -> float:
    """Return the largest imaginary frequency in cm⁻¹, or refuse one that is too large for noise."""
    lowest, highest, q = band_extremes(crystal)
    frequency = _WAVENUMBER * float(np.sqrt(max(-lowest, 0)))
    if -lowest > UNSTABLE**2 * highest:
        raise Unreadable(
            f"the crystal is unstable, with the imaginary frequency {frequency:.0f}i cm^-1 at q = "
            f"({q[0]:.3g}, {q[1]:.3g}, {q[2]:.3g}). Relax it, and compute the forces in a larger supercell."
        )
    return frequency if frequency > LEAST_REPORTED_IMAGINARY else 0.0
