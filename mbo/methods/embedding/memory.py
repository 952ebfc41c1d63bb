"""The memory variables, and the matrix 𝔸 of the local equation dy/dt = 𝔸y + σC Σ_α F_α^B.

Each exponential of a bath's response gets a variable z_i = ∫₀ᵗ exp(−γ_i (t − τ)) reads_i · Cᵀx(τ) dτ. With
y = (x, z), the force of a bath is F_α = F_α^B − f_α y, and the equations of motion are

    dx/dt = σMx + σC Σ_α F_α,        dz_i/dt = −γ_i z_i + reads_i · Cᵀx.

A loss channel has no memory variable. Its drift Γx is the force with f_α y = CᵀσΓx.

The *contacts* are an orthonormal basis of the directions that baths couple to.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel, symplectic_product
from mbo.model.bath import range_of
from mbo.model.exponentials import Exponentials, partners
from mbo.numerics.arrays import Array, blocks, concatenate, diagonal_matrix, max_abs, merge_axes, safe_divide


@dataclass(frozen=True)
class Memory:
    """The baths' responses between the contacts, η_α φ_α(t) = Σ_i forces[α]_i reads_iᵀ exp(−rates_i t).

    There is a variable for each rate and each direction that its bath couples to, and no more, since baths
    with the same rates share theirs. Conjugate rates are adjacent.
    """

    rates: Array  # (..., i)
    reads: Array  # (i, contact)
    forces: tuple[Array, ...]  # (..., i, contact) for each part of a bath

    @property
    def total_force(self) -> Array:
        """The forces of all parts together."""
        return np.asarray(sum(self.forces))


@dataclass(frozen=True)
class EquationsOfMotion:
    """The local equation in real form, where a conjugate pair z, z* is held as Re z ± Im z."""

    drift: Array  # 𝔸: (..., y, y2)
    memory_forces: list[Array]  # f_α of each part of a bath: (..., contact, y)
    memory_units: Array  # (..., i): the factors that take the memory in y to Re z + Im z


def memory_of(decomposed: DecomposedModel, responses: list[Exponentials]) -> Memory:
    """Choose the memory variables of a model.

    Parameters
    ----------
    decomposed
        The model, whose couplings are used.
    responses
        The response of each part of a bath. These are `decomposed.responses`, or the same in real numbers.
    """
    with_same_rates: dict[tuple[tuple[int, ...], bytes], list[int]] = {}
    for part, response in enumerate(responses):
        with_same_rates.setdefault((response.rates.shape, response.rates.tobytes()), []).append(part)
    rates, reads = [], []
    forces: list[list[Array]] = [[] for _ in responses]
    for group in with_same_rates.values():
        directions = range_of([decomposed.couplings[part] for part in group])
        first = responses[group[0]]
        rates.append(np.concatenate([first.rates] * directions.shape[1], -1))
        reads.append(directions.repeat(first.count, axis=1))
        for part, response in enumerate(responses):
            if part in group:
                coupled = (decomposed.couplings[part] @ directions)[..., None]
                forces[part].append(merge_axes(coupled * response.amplitudes[..., None, None, :], 1, 2))
            else:
                forces[part].append(np.zeros(reads[-1].shape))
    joined_forces = tuple(concatenate(pieces, 2).mT for pieces in forces)
    return Memory(concatenate(rates), concatenate(reads, 2).T, joined_forces)


def equations_of_motion(decomposed: DecomposedModel) -> EquationsOfMotion:
    """Return the matrix 𝔸 and the baths' forces f_α, as the top of this module defines them."""
    memory, contacts = memory_of(decomposed, decomposed.responses), decomposed.phase_space_contacts
    # Memory is scaled to be read as strongly as it pushes, so that the conditioning is that of the physics.
    strength = np.sqrt(sum(max_abs(force) for force in memory.forces))
    units = safe_divide(1.0, strength)
    isolated = symplectic_product(decomposed.hamiltonian.matrix)
    forces = []
    for part, (force, friction) in enumerate(zip(memory.forces, decomposed.frictions)):
        from_x = -friction @ (contacts.T @ isolated) if friction.any() else np.zeros(contacts.T.shape)
        if part in decomposed.markovian_drifts:
            from_x = decomposed.commutator @ decomposed.markovian_drifts[part] @ contacts.T
        forces.append(concatenate([from_x, (force.real - force.imag).mT * units[..., None, :]], 2))
    size, count = len(contacts), memory.rates.shape[-1]
    of_x = concatenate([isolated, np.zeros((size, count))], 2) - decomposed.force_directions @ sum(forces)
    rotation = memory.rates.imag[..., None] * np.eye(count)[partners(memory.rates)]
    of_z = [strength[..., None] * (memory.reads @ contacts.T), -diagonal_matrix(memory.rates.real) - rotation]
    return EquationsOfMotion(blocks([[of_x], of_z]), forces, units)
