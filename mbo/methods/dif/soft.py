"""Free and nearly free motions, whose ⟨Q²⟩ would swamp DIF's other unknowns.

Let Ṽ = d − k φ̂(0) kᵀ, and let the contact force z_i hold the shape f_i, with Ṽ f_i = ε_i k z_i. The constant
S(t) = Σ_ij C_ij f_i f_jᵀ solves DIF's equations for a noise that never changes, and carries no current.
So it is taken out, and the rest is solved for with that noise subtracted. Only ε C enters, which stays
finite as ε → 0: free motions are that limit, taken exactly.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. DIF is the discrete imaginary-frequency method.
"""

from dataclasses import dataclass

import numpy as np

from mbo.numerics.arrays import Array, diagonal_matrix, max_abs, outer, safe_divide

_SOFT = 1e-5  # ⟨Q²⟩ grows as 1/ε, so a softer motion would cost the other unknowns more than five digits
_FREE = 1e-40  # this ε stands for 0: it can be divided by, and vanishes beside any other


@dataclass(frozen=True)
class SoftMotions:
    """The softest motions of a batch of systems, in the normal modes of H_S."""

    shapes: Array  # f: (mode, motion)
    forces: Array  # z: (contact, motion)
    softness: Array  # ε: (motion)
    is_free: Array  # (motion): whether ε is exactly 0
    relaxed: Array  # Ṽ

    @classmethod
    def of(cls, squares: Array, k: Array, static: Array, free_count: Array) -> "SoftMotions | None":
        """Find the shapes that springs on all contacts hold with hardly any force, or None if none exist.

        The arguments are d, k, the static response φ̂(0) between the contacts, and how many motions are free.
        """
        relaxed = diagonal_matrix(squares) - k @ static @ k.mT
        spring = safe_divide(np.maximum(max_abs(squares), 1), max_abs(k, 2) ** 2, 1.0)[..., None, None]
        held = np.linalg.solve(relaxed + spring * k @ k.mT, k)
        softness, forces = np.linalg.eigh(np.eye(k.shape[-1]) - spring * k.mT @ held)
        count = int(np.maximum((softness < _SOFT).sum(axis=-1), free_count).max())
        if not count:
            return None
        forces, softness = forces[..., :count], softness[..., :count]
        is_free = np.broadcast_to(np.arange(count) < free_count[..., None], softness.shape)
        return cls(held @ forces, forces, np.where(is_free, _FREE, softness.clip(_FREE)), is_free, relaxed)

    @property
    def pairs(self) -> tuple[Array, ...]:
        """The indices i ≤ j of the independent elements of C."""
        return np.triu_indices(self.softness.shape[-1])

    def amplitudes(self, unknowns: Array) -> Array:
        """Return the symmetric matrix C, from the unknowns (ε_i + ε_j) C_ij of the `pairs`."""
        (first, second), count = self.pairs, self.softness.shape[-1]
        matrix = np.zeros((*unknowns.shape[:-1], count, count))
        matrix[..., first, second] = matrix[..., second, first] = unknowns
        return matrix / (self.softness[..., :, None] + self.softness[..., None, :])

    def noise(self, amplitudes: Array) -> Array:
        """Return the constant noise −x(t) = Σ_ij ε_i C_ij f_j z_iᵀ, with the axes (mode, contact)."""
        return self.shapes @ (amplitudes * self.softness[..., None, :]) @ self.forces.mT

    def constant(self, amplitudes: Array) -> Array:
        """Return the constant S = Σ_ij C_ij f_i f_jᵀ, without the diverging terms of two free motions."""
        return self.shapes @ (amplitudes * ~outer(self.is_free, self.is_free)) @ self.shapes.mT

    def diffusion(self, amplitudes: Array, k: Array, friction: Array) -> tuple[Array, Array]:
        """Return what S(0) and S′(0) of free motions have beyond the limit ε → 0.

        However weak it is, a spring that pins the motion drives ⟨dQ/dt Qᵀ⟩ = −mobility × ⟨force Qᵀ⟩ back, and
        that deforms the system. `friction` is −φ̂′(0).
        """
        shapes, drag = self.shapes * self.is_free[..., None, :], k @ friction @ k.mT
        force = k @ self.noise(amplitudes * outer(self.is_free, self.is_free)).mT
        mobility = shapes @ np.linalg.pinv(shapes.mT @ drag @ shapes, hermitian=True) @ shapes.mT
        slope, held = mobility @ force, k @ (self.forces * self.is_free[..., None, :])
        deformed = np.linalg.solve(self.relaxed + held @ held.mT, force - drag @ slope)
        return deformed + deformed.mT, slope
