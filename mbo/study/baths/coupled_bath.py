"""A bath that is given as a coupling matrix η times a scalar spectrum s, so that Φ(ω) = η s(ω).

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from dataclasses import dataclass
from typing import Literal

from mbo.model.bath import ScalarBath
from mbo.numerics.arrays import Array, diagonal_matrix, symmetric
from mbo.study.baths.bath_form import Host, ScalarForm
from mbo.study.baths.spectra import build_spectrum
from mbo.study.sweep.entries import PerMode, Point, touched_by


@dataclass(frozen=True, eq=False)
class CoupledBath(ScalarForm):
    """A bath whose spectral density is its `coupling` times its `spectrum`."""

    required = ("coupling", "spectrum")
    optional = ("counterterm", "couples_to")

    coupling: PerMode
    """The energy η for each mode, or a positive semi-definite matrix between the modes."""
    counterterm: bool
    """If true, Σ(0) is added to the system's Hamiltonian, which cancels the softening by the bath."""
    couples_to: Literal["momentum"] | None = None
    """The bath and its counter-term act on the momenta P if this is "momentum", and otherwise on Q."""

    @property
    def touches_momenta(self) -> bool:
        """Tell whether the bath couples to P."""
        return self.couples_to == "momentum"

    @property
    def coupling_entries(self) -> object:
        """The entries of η."""
        return self.coupling

    def support(self, modes: int) -> Array:
        """Return the ascending modes, from 0, whose coupling can be other than 0."""
        return touched_by(self.coupling, modes)

    def build(self, point: Point, host: Host, temperature: Array) -> ScalarBath:
        """Return the bath at a block of points, with its coupling cut down to the modes that it touches."""
        sites = self.support(host.system.modes)
        coupling = point.per_mode(self.coupling, host.system.modes)
        if coupling.ndim == len(point.single) + 2:
            coupling = symmetric(coupling[..., sites[:, None], sites])
        else:
            coupling = diagonal_matrix(coupling[..., sites])
        return ScalarBath(
            support=sites + host.system.modes * self.touches_momenta,
            temperature=temperature,
            counterterm=self.counterterm,
            coupling=coupling,
            spectrum=build_spectrum(self.spectrum, point),
        )
