"""The warnings and the notes on a start in which the system is not yet correlated with its baths.

A *free motion* is a zero mode, which no spring holds.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mbo.datasets.declaration import Notice
from mbo.datasets.variables import has_a_start
from mbo.model.thermal_state import NormalModes
from mbo.numerics.arrays import Array, diagonal
from mbo.study.block import Block
from mbo.study.initial import Excitation, Initial
from mbo.study.study import Study
from mbo.study.sweep.entries import names_in
from mbo.study.sweep.regions import index_in_sweep

_FAR = 0.1  # Harmonic frequencies miss measured ones by some 5%, so a wider gap suggests another mode.
_GROSS = 2.0  # A normal mode whose energy is off by this factor is nowhere near its thermal state.
_MOST_BLOCKS = 4  # A doubt on the kind of start shows at most points, so a large sweep is only sampled.


def start_warnings(study: Study) -> Iterator[Notice]:
    """Yield a warning for each way in which the initial state may not be what the user has meant."""
    initial = study.initial
    if initial is None or not has_a_start(study):
        return
    if initial.temperature is not None and (study.structure or _is_far_from_thermal(study, initial)):
        yield (
            "start_temperature",
            "initial.temperature makes each coordinate thermal by itself, as if no bond joined it to the "
            "others. That is far from the thermal state of this system, so heat flows even to a bath at the "
            "same temperature. For the thermal state, write equilibrium in place of temperature.",
        )
    for excitation in initial.excite or ():
        yield from islice(_far_from_every_mode(study, excitation), 1)
    if initial.in_normal_modes and study.is_mechanical and not study.classical:
        yield from islice(_wide_packets(study, initial), 1)


def start_notes(study: Study) -> Iterator[str]:
    """Yield the notes that say which normal modes were excited, and what a structure starts in."""
    initial = study.initial or Initial()
    if not has_a_start(study):
        return
    if study.structure and not study.classical and initial.is_vacuum:
        yield (
            "The structure starts with each coordinate in its own ground state, which lies well above that "
            "of the whole. For the ground state or a thermal one, give initial.equilibrium."
        )
    for excitation in initial.excite or ():
        yield _excited(study, excitation)


def _blocks(study: Study, entries: object) -> Iterator[Block]:
    """Yield blocks that meet each distinct Hamiltonian with each value of these entries."""
    names = {*names_in([entries, study.hamiltonian_entries]), study.swept_length or ""}
    return (Block(study, region) for region in study.distinct_regions(names))


def _first_of(block: Block, flags: Array, *values: Array) -> Iterator[tuple[str, list[float]]]:
    """Yield words for the first point of a block at which `flags` is true, and the `values` there."""
    flags, *everywhere = np.broadcast_arrays(flags & ~block.point.undefined(), *values)
    for index in np.argwhere(flags[..., None])[:1, :-1]:
        place = block.study.describe(index_in_sweep(index, block.region))
        yield place, [float(each[tuple(index)]) for each in everywhere]


def _is_far_from_thermal(study: Study, initial: Initial) -> bool:
    """Tell whether one temperature for all uncoupled modes gives a normal mode a grossly wrong energy."""
    if initial.squeezing is not None or initial.temperature is None:
        return False
    for block in islice(_blocks(study, initial.temperature), _MOST_BLOCKS):
        system, modes = block.system, NormalModes.of(block.system)
        each = block.point.per_mode(initial.temperature, block.modes) / study.units["temperature"].factor
        covariance = initial.build(block.point, system, study.units, study.classical).moments()[1]
        energies = modes.energies(covariance[..., None, :, :])[..., 0, :]
        thermal = modes.frequencies * modes.thermal_variances(each[..., 0], study.classical)[0]
        is_off = (thermal > 0) & ((energies > _GROSS * thermal) | (_GROSS * energies < thermal))
        if (is_off.any(axis=-1) & (np.ptp(each, axis=-1) == 0) & (each[..., 0] > 0)).any():
            return True
    return False


def _far_from_every_mode(study: Study, excitation: Excitation) -> Iterator[Notice]:
    if excitation.near is None:
        return
    for block in _blocks(study, excitation.near):
        modes = NormalModes.of(block.system)
        index, wanted = excitation.index(block.point, modes), block.point.number(excitation.near)
        nearest = modes.frequency_of(index)
        is_far = np.abs(nearest - wanted) > _FAR * np.abs(wanted)
        for place, (number, near, frequency) in _first_of(block, is_far, index + 1, wanted, nearest):
            yield (
                "excite",
                f"No normal mode lies within {_FAR:.0%} of {study.quoted(near, 'energy')}{place}. The "
                f"nearest was excited, which is number {number:.0f} at {study.quoted(frequency, 'energy')}. "
                "If you meant it, give that frequency under initial.excite.",
            )


def _wide_packets(study: Study, initial: Initial) -> Iterator[Notice]:
    """Warn where the counter-terms find more energy in the width of a free motion than in any oscillator."""
    for block in islice(_blocks(study, initial.equilibrium), _MOST_BLOCKS):
        modes = NormalModes.of(block.system)
        temperature = initial.whole_temperature(block.point, study.units)
        widths = modes.thermal_variances(temperature, classical=False)[0]
        pull = block.model.frozen_at_start().counterterms
        shapes = modes.of_positions[..., pull.support, :] * modes.is_free[..., None, :]
        energy = (widths * diagonal(shapes.mT @ pull.matrix @ shapes)).sum(axis=-1) / 2
        # At T = 0 the packets have a width that is chosen to be harmless.
        is_wide = (energy > modes.site_frequencies.min(axis=-1)) & (temperature > 0)
        for place, (value,) in _first_of(block, is_wide, energy):
            yield (
                "start_width",
                f"The free motions start so cold{place} that their wave packets are wide. Switching the "
                f"baths on puts {study.quoted(value, 'energy')} into them, which then shows as heat. For "
                "narrower packets, set initial.equilibrium higher, or to exactly 0.",
            )


def _excited(study: Study, excitation: Excitation) -> str:
    """Say which normal mode gets the quanta, at the first point of the sweep."""
    block = Block.at_first_point(study)
    modes = NormalModes.of(block.system)
    index = excitation.index(block.point, modes)
    numbers = np.flatnonzero(modes.level_of(index)) + 1
    quanta = block.point.number(excitation.quanta).item()
    frequency = study.quoted(modes.frequency_of(index).item(), "energy")
    names = set(names_in([excitation.entries, study.hamiltonian_entries]))
    text = f"The start adds {quanta:g} {'quantum' if quanta == 1 else 'quanta'} to normal mode"
    if len(numbers) > 1:
        text += f"s {numbers[0]} to {numbers[-1]} ({frequency}) in equal shares, since they are degenerate"
    else:
        text += f" {index.item() + 1} ({frequency})"
    text += f"{study.describe((0,) * len(study.shape), names)}."
    if any(bath.counterterm for bath in block.baths) and not (study.structure or modes.is_free.any()):
        text += " That is without the counter-terms, which normal_mode_frequency includes."
    return text
