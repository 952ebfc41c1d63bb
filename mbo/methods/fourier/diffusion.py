"""The response of a mechanical model as ω → 0, along the free motions that baths touch and make diffuse.

Along a free motion f, the stiffness χ̂⁻¹ = V − ω²Ω⁻¹ − Σ(ω) is only about −iωγ. It is the remainder of terms
as large as the stiffest bond, whose rounding acts as a false spring, and the integrals magnify that as 1/ω².
But fᵀ[V − Σ(0)] = 0 exactly, so the amplitude Y = G k that a force k drives must obey

    −fᵀ [ω²Ω⁻¹ + Σ(ω) − Σ(0)] Y = fᵀ k

in which V does not appear. Adding to Y the free motion that restores this balance removes the false spring.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if
H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q. Φ = Im Σ is a bath's spectral
density.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.model import Model
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, diagonal_matrix, max_abs
from mbo.numerics.flat import select_points

# Under Φ ∝ ω^s, the weight of Im G below ω falls as ω^(2 − s). If Φ grows over a decade by more than this
# factor, that weight falls too slowly for bisection to collect all of it.
_STEEP = 10**1.4
_ROUNDING = 1e-14  # A friction below this share of the strongest cannot be told from none.


class Diffusion:
    """The diffusing motions of a batch of models, on the flat batch of their Green function."""

    def __init__(self, model: Model, green: Green) -> None:
        static = model.net_softening.dense(model.modes) + model.counterterms.dense(model.modes)
        self.green = green
        self.contacts = model.contacts
        self.shapes = green.batch.flat(model.free.diffusing, 2)  # f: (point, mode, motion)
        self.frequencies = green.batch.flat(model.mechanical_system.frequencies, 1)
        self.static = green.batch.flat(self.contacts.T @ static @ self.contacts, 2)  # Σ(0)

    def has_weight_at_zero(self) -> Array:
        """Tell at each point whether Im G has weight so close to ω = 0 that no panel holds it.

        That is so if the friction on some free motion vanishes quickly as ω → 0, whether in a super-ohmic
        spectrum or in a lead. This is a question about the integral. Whether the motion's velocity really
        lasts for ever is a question about the model, which `Model.ballistic_motion` answers.
        """
        owner, omega = np.arange(self.green.points), self.green.nearly_zero
        touched = select_points(self.shapes, owner).mT @ self.contacts
        sigma = self.green.self_energy(owner, np.tile([omega, 10 * omega], (len(owner), 1)))[1]
        density = touched[:, None] @ stacks.to_back(sigma.imag) @ touched.mT[:, None]
        # Columns of zeros in `shapes` add eigenvalues of 0, after which the weakest true friction comes.
        weakest = (~self.shapes.any(axis=-2)).sum(axis=-1).clip(max=self.shapes.shape[-1] - 1)
        at_omega, a_decade_up = np.linalg.eigvalsh(density)[owner, :, weakest].T
        is_steep = a_decade_up > _STEEP * at_omega
        is_lost = at_omega <= _ROUNDING * max_abs(density[:, 0], 2)
        return np.asarray((is_steep | is_lost) & self.shapes.any(axis=(-2, -1)))

    def refined(self, owner: Array, omega: Array, forces: Array, amplitudes: Array) -> Array:
        """Return the amplitudes with the balance of forces along each free motion restored.

        Parameters
        ----------
        owner : (row)
            The point of the batch that each row belongs to.
        omega : (row, node)
            The frequencies.
        forces : (contact, channel, row, node)
            The forces k on the contacts.
        amplitudes : (mode, channel, row, node)
            The amplitudes Y = G k. The result has the same axes.
        """
        # Above the lowest vibration, inertia outweighs the false spring by the full precision of a double.
        slow = omega.max(axis=-1) < self.green.bare.span[0]
        if not slow.any():
            return amplitudes
        owner, omega = owner[slow], omega[slow]
        shapes, static = (select_points(table, owner)[:, None] for table in (self.shapes, self.static))
        inertia = shapes.mT / select_points(self.frequencies, owner)[:, None, None]
        touched = shapes.mT @ self.contacts
        drag = stacks.to_back(self.green.self_energy(owner, omega)[1]) - static
        stiffness = -(omega[..., None, None] ** 2 * inertia + touched @ drag @ self.contacts.T)  # fᵀχ̂⁻¹
        pushes, motions = (stacks.to_back(values[:, :, slow]) for values in (forces, amplitudes))
        # A point with fewer free motions has columns of zeros, which would make the matrix singular.
        padding = diagonal_matrix(np.where(shapes.any(axis=-2), 0.0, 1.0))
        missing = np.linalg.solve(stiffness @ shapes + padding, touched @ pushes - stiffness @ motions)
        refined = amplitudes.copy()
        refined[:, :, slow] += stacks.to_front(shapes @ missing)
        return refined
