"""Words on a molecule and its contacts, for `mbo check` and the summary."""

from collections.abc import Iterator, Mapping

import numpy as np

from mbo.datasets.reading import Result
from mbo.reports.columns import results_with
from mbo.reports.steady_lines import names_of_points, some_points, values_of_point
from mbo.reports.words import aligned, counted, paragraph
from mbo.study.baths.contact_baths import ContactBath
from mbo.study.baths.electrode_bath import ElectrodeBath
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at
from mbo.study.systems.molecule import in_words

_MOST_LISTED = 8  # so that the summary fits on a screen
_MOST_ATOMS = 6  # that are named for one bath, for the same reason
_RIGID = 0.05  # In cm⁻¹. A lower frequency is that of a rigid motion, and would be printed as 0.0.


def structure_lines(study: Study, with_frequencies: bool = False) -> Iterator[str]:
    """Yield a paragraph on each molecule: its formula, its contacts, and what was mended on reading it.

    With `with_frequencies`, every molecule is described, and its vibrational frequencies follow.
    """
    molecules = study.structure.molecules if study.structure else {}
    for variant, (name, molecule) in enumerate(
        list(molecules.items())[: None if with_frequencies else _MOST_LISTED]
    ):
        contacts = []
        for bath, form in study.baths.items():
            support = (
                form.support(0, variant)
                if isinstance(form, ContactBath | ElectrodeBath) and form.atoms
                else form.support(len(molecule.hessian))
            )
            atoms = [molecule.label(atom) for atom in np.unique(support // 3)]
            more = f" and {len(atoms) - _MOST_ATOMS} more" * (len(atoms) > _MOST_ATOMS)
            contacts.append(f"{bath} on {', '.join(atoms[:_MOST_ATOMS])}{more}")
        text = f"{name}: " * (len(molecules) > 1)
        text += f"{molecule.formula}, with {'; '.join(contacts[:_MOST_LISTED])}."
        if molecule.geometry_file:
            text += f" The geometry is that of {molecule.geometry_file}."
        if molecule.frozen:
            text += f" Frozen and left out, by their numbers in the file: {in_words(molecule.frozen)}."
        if molecule.is_periodic:
            text += f" It is periodic in {counted(len(molecule.cell), 'direction')}."
        if molecule.asymmetry:
            text += f" An asymmetry of {molecule.asymmetry:.0e} was removed."
        if molecule.rigid_frequency:
            text += (
                f" Rigid motions of up to {molecule.rigid_frequency:.2g} cm^-1 were projected out, "
                f"which moved the vibrations by at most {molecule.frequency_change:.1g} cm^-1."
            )
        yield paragraph(text)
        if with_frequencies and not study.has_leads:
            listed = " ".join(
                f"{frequency:.1f}" for frequency in molecule.frequencies() if abs(frequency) > _RIGID
            )
            yield paragraph(f"Frequencies (cm^-1): {listed}", indent="  ")


def surface_checks(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield the sentences that say how many digits the electrodes' surfaces support, and what was checked."""
    if "surface" not in results:
        return
    error, sum_rule = (
        results["surface"].range_of(f"surface_{name}")[1] for name in ("error", "sum_rule_error")
    )
    checks = f"Its last two fits differ by {error:.0e} in the spectrum"
    if "landauer" in results and np.isfinite(
        moved := results["landauer"].range_of("surface_current_error")[1]
    ):
        checks, error = f"{checks} and by {moved:.0e} in the current", max(error, moved)
    digits = max(0, int(-np.log10(error)))
    yield (
        f"Every method takes the same surface of each electrode, which supports {counted(digits, 'digit')}. "
        f"{checks}, and the sum rule holds to {sum_rule:.0e}."
    )


def conductance_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield a junction's conductance at a few points, which is J/ΔT if it has two baths.

    In equilibrium nothing is yielded, since the summary's table has the conductance already.
    """
    best = next(iter(results_with("steady_current", results)), None)
    if best is None or not (study := best.study).is_a_junction or study.is_in_equilibrium or study.ensemble:
        return
    is_a_pair = len(study.baths) == 2
    has_conductance = "conductance" in best.layout.variables
    if study.has_loss or not (is_a_pair or has_conductance):
        return
    unit, rows = study.display.of("conductance", study.units), [[*names_of_points(study), "conductance"]]
    for index in some_points(study.shape, _MOST_LISTED):
        point = point_at(index)
        bias = -np.diff(results["model"].read("bath_temperature", point).ravel())[0]
        if is_a_pair and bias:
            value = best.read("steady_current", point).flat[0] / bias
        else:
            value = best.read("conductance", point).flat[0] if has_conductance else np.nan
        rows.append([*values_of_point(study, index), f"{value * unit.factor:.5g}{study.suffix(unit.label)}"])
    what = "J/ΔT" if is_a_pair else f"∂J/∂T of {next(iter(study.baths))}"
    what += " of one cell at k = 0" * study.is_an_interface
    yield f"Conductance, {what}:" + (f"\n{aligned(rows)}" if study.shape else f" {rows[1][0]}")
