"""A Markovian loss channel, which is the bath of quantum optics and of a rotating frame.

On each of its modes u it has the Lindblad jump operators √(κ(n̄ + 1)) a_u and √(κn̄) a_u†. In the quadratures
that is the drift Γ = −κ/2 and the diffusion D = κ(n̄ + ½), on both Q_u and P_u:

    d⟨x⟩/dt ⊃ Γ⟨x⟩,        dW/dt ⊃ ΓW + WΓᵀ + D.

The channel has no memory, no self-energy and no interaction energy. Its current is the rate at which it
changes the energy of the system and of the system's couplings to the other baths.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mbo.errors import ModelError
from mbo.model.bath import Bath, Rearrangement
from mbo.model.validation import require_real, require_shape
from mbo.numerics.arrays import Array, diagonal_matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class LossChannel(Bath):
    """A channel that drains quanta from some modes, each of which has a noise of its own.

    Attributes
    ----------
    support : (site)
        The Q of its modes, followed by their P.
    rates : (..., site)
        The rate κ ≥ 0 at which quanta are lost, an energy. It is the same on a mode's Q and P.
    occupation : (..., site)
        The number n̄ ≥ 0 of quanta towards which the channel drives each mode.
    temperature : (...)
        The temperature from which n̄ was found, or 0. It is only a label, since n̄ alone sets the noise.
    classical : bool
        Whether the noise lacks the vacuum's ½. It must agree with the model's statistics.
    """

    rates: Array
    occupation: Array
    temperature: Array = field(default_factory=lambda: np.zeros(()))
    classical: bool = False

    @classmethod
    def on_modes(
        cls, lossy: Array, modes: int, rates: Array, occupation: Array | float = 0.0, classical: bool = False
    ) -> Self:
        """Build a channel from one rate and one occupation for each of its modes.

        Parameters
        ----------
        lossy : (mode)
            The ascending indices of the channel's modes, counted from 0.
        modes
            The number n of modes in the whole system.
        rates, occupation : (..., mode)
            The rates κ and the occupations n̄. A single number serves all the modes.
        classical
            The attribute of that name.
        """
        lossy, each = np.asarray(lossy), np.ones(len(lossy))
        return cls(
            support=np.concatenate([lossy, modes + lossy]),
            rates=np.tile(each * rates, 2),
            occupation=np.tile(each * occupation, 2),
            classical=classical,
        )

    def check(self, name: str, modes: int) -> None:
        """Raise a ModelError unless the channel treats the Q and the P of each of its modes alike."""
        super().check(name, modes)
        half = len(self.support) // 2
        if not np.array_equal(self.support[:half] + modes, self.support[half:]):
            raise ModelError(
                f"The support of {name} is {self.support}. Give both Q and P of each lossy mode."
            )
        for label, values in (("rates", self.rates), ("occupation", self.occupation)):
            require_real(f"The {label} of {name}", values)
            require_shape(f"The {label} of {name}", values, len(self.support))
            is_alike = np.array_equal(values[..., :half], values[..., half:], equal_nan=True)
            if (values < 0).any() or not is_alike:
                raise ModelError(f"The {label} of {name} must be at least 0, and alike on a mode's Q and P.")

    def self_energy(self, omega: Array) -> Array:
        """Return zeros, since the channel acts through its drift and its diffusion alone."""
        return np.zeros((*np.shape(omega), len(self.support), len(self.support)), complex)

    def static_self_energy(self) -> Array:
        """Return zeros, since the channel does not soften the system."""
        return np.zeros((len(self.support),) * 2)

    def markovian_drift(self) -> Array:
        """Return Γ = −κ/2, with the axes (..., site, site2)."""
        return diagonal_matrix(-self.rates / 2)

    def markovian_diffusion(self) -> Array:
        """Return D = κ(n̄ + ½), or classically κn̄, with the axes (..., site, site2)."""
        return diagonal_matrix(self.rates * (self.occupation + (0.0 if self.classical else 0.5)))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch shape of the rates and the occupations."""
        return np.broadcast_shapes(self.rates.shape[:-1], self.occupation.shape[:-1])

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same channel with `change` applied to the batch axes of its rates and occupations."""
        return replace(self, rates=change(self.rates, 1), occupation=change(self.occupation, 1))

    def _with_strength(self, factor: Array) -> Self:
        return replace(self, rates=self.rates * factor[..., None])
