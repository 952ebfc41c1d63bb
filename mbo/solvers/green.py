"""G(ω) = χ̂(−iω) between the channels, from the exact spectra.

The batch is flat here. `owner` names a point for each row of frequencies, so points can differ in
how many rows they need. Matrix axes come first in what is returned.
"""

import numpy as np

from mbo.baths.spectrum import Spectrum
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, diagonal_matrix
from mbo.solvers.network import Network, range_of


class Green:
    def __init__(self, network: Network, spectra: list[Spectrum], batch: tuple[int, ...]) -> None:
        def flat(values: Array, core: int = 0) -> Array:
            shape = values.shape[values.ndim - core :]
            return (
                values.reshape(1, *shape)
                if values.size == np.prod(shape)
                else np.broadcast_to(values, batch + shape).reshape(-1, *shape)
            )

        self.points = int(np.prod(batch))
        self.spectra = [spectrum.rearranged(flat) for spectrum in spectra]
        self.couplings = [flat(coupling, 2) for coupling in network.couplings]
        self.factors = [flat(_factor(coupling), 2) for coupling in network.couplings]
        squares, shapes = network.normal_modes
        self.squares, self.k = flat(squares, 1), flat(shapes.mT @ network.channels, 2)
        self.modes, self.channels = network.channels.shape
        # With a bath on every direction G is a plain inverse. Otherwise the other modes are summed out.
        self.direct = self.modes == self.channels
        if self.direct:
            inertia = diagonal_matrix(1 / network.frequencies)
            self.potential, self.inertia = (
                flat(network.channels.T @ m @ network.channels, 2) for m in (network.potential, inertia)
            )

    @property
    def cost_of_a_node(self) -> int:
        return self.modes // 4 + self.channels**2 * len(self.spectra)

    def at(self, owner: Array, omega: Array) -> tuple[list[Array], Array]:
        """Each bath's s(ω), and G."""
        responses, baths = self._baths(owner, omega)
        if self.direct:
            green = stacks.inverse(self._stiffness(owner, omega) - baths)
        else:
            bare = self._bare(owner, omega)
            green = stacks.product(
                stacks.inverse(stacks.minus_from_identity(stacks.product(bare, baths))), bare
            )
        return [response.imag for response in responses], green

    def phase(self, owner: Array, omega: Array) -> Array:
        """−arg det χ̂⁻¹, which climbs by π across each pole of G, however narrow."""
        baths = self._baths(owner, omega)[1]
        trace = np.abs(stacks.trace(baths)) + 1e-100 * np.sqrt(self.squares.max())
        baths = baths + 1e-13j * np.eye(self.channels)[..., None, None] * trace
        if self.direct:
            return stacks.dissipative_phase(self._stiffness(owner, omega) - baths)
        below = (_rows(self.squares, owner)[:, None, :] < omega[..., None] ** 2).sum(axis=-1)
        inverse = stacks.inverse(baths)
        return (
            np.pi * below
            + stacks.dissipative_phase(inverse - self._bare(owner, omega))
            - stacks.dissipative_phase(inverse)
        )

    def factor(self, bath: int, owner: Array) -> Array:
        """K with η = KKᵀ."""
        return _leading(self.factors[bath], owner)

    def _baths(self, owner: Array, omega: Array) -> tuple[list[Array], Array]:
        responses = [
            spectrum.rearranged(lambda value: _rows(value, owner)[:, None]).response(omega)
            for spectrum in self.spectra
        ]
        return responses, np.asarray(
            sum(_leading(eta, owner) * response for eta, response in zip(self.couplings, responses))
        )

    def _stiffness(self, owner: Array, omega: Array) -> Array:
        return _leading(self.potential, owner) - _leading(self.inertia, owner) * omega**2

    def _bare(self, owner: Array, omega: Array) -> Array:
        """G without the baths."""
        free = _rows(self.squares, owner)[:, None, :] - omega[..., None] ** 2
        with np.errstate(divide="ignore"):
            np.reciprocal(free, out=free)
        if not np.isfinite(free.sum()):  # a frequency that is exactly that of a normal mode
            return self._bare(owner, np.where(np.isinf(free).any(axis=-1), omega * (1 + 1e-11), omega))
        return stacks.weighted_squares(_rows(self.k, owner), free)


def _rows(values: Array, owner: Array) -> Array:
    return values if len(values) == 1 else values[owner]


def _leading(matrices: Array, owner: Array) -> Array:
    return stacks.to_front(_rows(matrices, owner))[..., None]


def _factor(coupling: Array) -> Array:
    basis = range_of([coupling])
    weights, directions = np.linalg.eigh(basis.T @ coupling @ basis)
    return basis @ directions * np.sqrt(weights.clip(0))[..., None, :]
