"""The integrals over frequency of the densities D_α = G Φ_α G†, from which all of Fourier's results follow.

The densities do not depend on temperature, so one set of panels serves every *variant*, which is one set of
the baths' temperatures. A *row* is a panel, or the window around a narrow pole. The densities are held as
amplitudes Y_α with D_α = Y_α Y_α†, whose axes are (coordinate, channel, row, node).

A loss channel has D_α = Y_α diag(signs) Y_α†, as green/broadening.py explains, and the noise
Y_α diag(1 + 2n̄) Y_α†. That noise is white, so it falls only as 1/ω². The panels follow it for 14 decades past
the highest scale of the model, where what is left of its integral is below rounding.

A *node* is a frequency at which a quadrature samples, and `owner` says to which model of the batch a row
belongs. The *contacts* are an orthonormal basis of the directions that baths couple to. A model is
*mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q. Φ = Im Σ is a bath's
spectral density.
"""

from dataclasses import dataclass

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels, outside_gaps, panels_for_everything
from mbo.green.integrator import Evaluation, integrate
from mbo.green.narrow_poles import cut_out_narrow_poles
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE, FEW_COORDINATES, MANY_WEIGHT_SETS
from mbo.methods.fourier.coordinates import Coordinates, Positions, Quadratures, squared_norms
from mbo.methods.fourier.diffusion import Diffusion
from mbo.methods.fourier.pole_windows import Resonances, sample_frequencies
from mbo.model import Model
from mbo.model.loss import LossChannel
from mbo.model.statistics import occupation, occupation_by_row, occupation_slope
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, slices_by_cost, stack
from mbo.numerics.flat import select_points
from mbo.numerics.panels import gauss

# These are the rule and the tolerance for smooth spectra, and for tables with many kinks. χ(t) needs D itself
# to that accuracy. The other integrals, by Gauss's rule, get nearly its square.
_FOR_SMOOTH_SPECTRA, _FOR_MANY_KINKS = (gauss(20), 1e-7), (gauss(8), 1e-5)
# A panel may be judged by the total over this number. It is large because the measures sum over all modes,
# and the elements of a mode that moves little should be accurate too.
_SHARES = 300
# The first panel ends below the slowest rate of relaxation. At this share of it, the limit ω → 0 is reached
# to the square of the share.
_BELOW_RELAXATION = 1e-4


@dataclass(frozen=True)
class Amplitudes:
    """The response of all coordinates to the channels of each bath, at some nodes."""

    by_bath: list[Array]  # Y_α, times √(1 + 2n̄) for a loss channel: (coordinate, channel, row, node)
    joined: Array  # all Y_α side by side, with no such factor
    signs: Array  # of each channel in `joined`

    def of_rows(self, is_kept: Array) -> "Amplitudes":
        """Return the amplitudes on some rows. Unlike indexing, `compress` keeps the nodes last in memory."""
        by_bath = [amplitude.compress(is_kept, axis=2) for amplitude in self.by_bath]
        return Amplitudes(by_bath, self.joined.compress(is_kept, axis=2), self.signs)


class Integrals:
    """The integrals for a batch of models, which `run` fills. Matrices are between the checked coordinates.

    Parameters
    ----------
    model : Model
        The system and its baths.
    modes : (mode)
        The checked modes, between which matrices are wanted.
    temperatures : list of (point, variant)
        Each bath's temperatures.
    trials : (trial)
        The temperatures at which the local thermometer is calibrated.
    times : (time)
        The times at which χ is wanted.
    energy_matrix : (..., coordinate, coordinate2), optional
        The V or the M of the energy ⟨H_S⟩. Giving it asks for `equilibrium`.
    with_flows : bool
        Whether `flows` is wanted, which needs a mechanical model.
    with_slopes : bool
        Whether `slopes` is wanted.

    Attributes
    ----------
    correlation : (point, variant, k, coordinate, coordinate2)
        The k-th derivative at t = 0 of the correlation function Σ_α Re ∫ dω/π (1 + 2n_α) D_α exp(−iωt).
    slopes : (point, variant, bath, k, coordinate, coordinate2)
        The derivative of `correlation` by each bath's temperature. It is empty unless it was asked for.
    response : (point, k, time, coordinate, coordinate2)
        The k-th derivative of χ(t), with t = 0 put before the other times.
    kinetic : (point, variant, mode)
        The integral Σ_α ∫ dω ω² n_α [D_α]_uu for each position, which measures its kinetic energy.
    calibration : (point, trial, mode)
        The same with all baths at one trial temperature.
    equilibrium : (point, variant, 3)
        The energy ⟨H_S⟩, its derivative by T, and the number of modes that have been counted in them.
    flows : (point, variant, mode, mode2)
        The integral Σ_α ∫ dω/π 2n_α ω Im D_α between all modes. It is empty unless it was asked for.
    undamped : (point)
        Whether a checked mode has a share in a normal mode that never relaxes.
    error : (point)
        The estimated relative error.
    """

    def __init__(
        self,
        model: Model,
        modes: Array,
        temperatures: list[Array],
        trials: Array,
        times: Array,
        energy_matrix: Array | None = None,
        with_flows: bool = False,
        with_slopes: bool = False,
    ) -> None:
        self.green = green = Green(model)
        kind: type[Coordinates] = Positions if model.is_mechanical else Quadratures
        self.coordinates = kind(model, modes, green)
        self.diffusion = Diffusion(model, green) if model.free.diffusing.size else None
        self.energy_matrix = None if energy_matrix is None else green.batch.flat(energy_matrix, 2)
        self.temperatures, self.trials = temperatures, trials
        self.is_loss = np.array([isinstance(bath, LossChannel) for bath in model.baths])
        self.hottest = max(float(table.max()) for table in temperatures)
        self.zero_point = float(not green.classical)  # the 1 in 1 + 2n
        self.times = np.append(0.0, times)
        self.orders = np.arange(self.coordinates.derivatives)[:, None]  # k
        self.nearly_zero = np.full(green.points, green.nearly_zero)
        self.rule, self.tolerance = _FOR_MANY_KINKS if green.has_many_kinks else _FOR_SMOOTH_SPECTRA

        points, variants = green.points, max(table.shape[1] for table in temperatures)
        size, flowing = len(self.coordinates.checked), green.modes * with_flows
        self.correlation = np.zeros((points, variants, len(self.orders), size, size))
        self.slopes = np.zeros(
            (points, variants, len(temperatures) * with_slopes, *self.correlation.shape[2:])
        )
        self.response = np.zeros((points, len(self.orders), len(self.times), size, size))
        self.kinetic = np.zeros((points, variants, green.modes))
        self.calibration = np.zeros((points, len(trials), green.modes))
        self.equilibrium = np.zeros((points, variants, 3))
        self.flows = np.zeros((points, variants, flowing, flowing))
        self.undamped = np.zeros(points, bool)
        self.error = np.zeros(points)
        self.cost_of_a_node = (
            green.cost_of_a_node
            + green.coordinates * green.contacts
            + size**2
            + variants * flowing * green.contacts // 4  # These are real, and held for one bath at a time.
            + len(self.orders) * variants
            + len(trials)
        )

    def run(self) -> None:
        """Integrate over all panels and narrow poles."""
        green = self.green
        lowest = self.trials.min(initial=np.inf)
        if green.diffusing.any() and self.times.any():
            # Im G then goes as 1/ω, so sin ωt must be smooth on the first panel.
            lowest = min(lowest, 1 / self.times.max())
        panels, poles = cut_out_narrow_poles(panels_for_everything(green, lowest, self.hottest))
        if not green.band_edges.size:  # A lead's Σ is not known any closer to 0.
            first = panels[panels.lower == 0]
            np.minimum.at(self.nearly_zero, first.owner, _BELOW_RELAXATION * first.upper)
        measures = integrate(
            self._evaluate,
            outside_gaps(green, panels, self.rule),
            points=green.points,
            tolerance=self.tolerance,
            batch=2 * ELEMENTS_AT_ONCE // (self.rule.order * self.cost_of_a_node),
            shares=_SHARES,
        )
        cost_of_a_pole = green.coordinates * len(self.coordinates.checked)
        for some in slices_by_cost(len(poles), cost_of_a_pole, ELEMENTS_AT_ONCE):
            self._add_poles(poles[some])
        self.error += measures.relative_error

    def limits_at_zero(self) -> tuple[Array, Array]:
        """Return the limits at ω = 0 of ½ ω² Re S and ½ ω Im S, where S = Σ_α (1 + 2n_α) D_α.

        A free coordinate is the integral of its velocity. It has a pole at ω = −i0, which adds these to its
        correlations with momenta and with positions. Both have the axes (point, variant, mode, mode2).
        """
        omega = self.nearly_zero[:, None]
        rows = Panels(np.arange(self.green.points), self.nearly_zero, self.nearly_zero)
        amplitudes = self._amplitudes(rows.owner, omega)
        limit = sum(  # At ω → 0, ½ ω (1 + 2n) is T.
            _weighted_densities(rows, amplitude[self.coordinates.checked], table[..., None])
            for amplitude, table in zip(amplitudes.by_bath, self.temperatures)
        )
        return np.real(limit) * omega[..., None, None], np.imag(limit)

    def _amplitudes(self, owner: Array, omega: Array) -> Amplitudes:
        """Return each bath's Y_α = G K_α √s_α, where Φ_α = s_α K_α diag(signs) K_α†."""
        broadenings, from_contacts = self.green.to_coordinates(owner, omega)
        channels = [bath.factor * np.sqrt(bath.strength.clip(0)) for bath in broadenings]
        forces = np.concatenate(channels, axis=1)
        amplitudes = stacks.product(from_contacts, forces)
        if self.diffusion is not None:
            amplitudes = self.diffusion.refined(owner, omega, forces, amplitudes)
        by_bath = np.split(
            amplitudes, np.cumsum([bath.shape[1] for bath in channels[:-1]], dtype=int), axis=1
        )
        for number, bath in enumerate(broadenings):
            if bath.occupation is not None:
                by_bath[number] = by_bath[number] * np.sqrt(self.zero_point + 2 * bath.occupation)
        return Amplitudes(by_bath, amplitudes, np.concatenate([bath.signs for bath in broadenings]))

    def _evaluate(self, panels: Panels) -> Evaluation:
        """Measure panels by each bath's tr D, weighted as in ⟨Q²⟩ and ⟨(dQ/dt)²⟩ in the hottest bath."""
        omega = self.rule.nodes(panels.lower, panels.upper)
        amplitudes = self._amplitudes(panels.owner, omega)
        diagonals = [squared_norms(amplitude) for amplitude in amplitudes.by_bath]

        lowest, highest = self.green.span
        half_width = (panels.upper - panels.lower)[:, None] / 2
        thermal = half_width * (self.zero_point + 2 * (self.hottest or lowest) / omega)
        # Along a diffusing motion ⟨Q²⟩ diverges, so its weight is cut off below the lowest vibration.
        diffuses = select_points(self.green.diffusing, panels.owner)[:, None] > 0
        weights = thermal * np.array([1 / (1 + diffuses * (lowest / omega) ** 2), (omega / highest) ** 2])
        traces = np.array([diagonal.sum(axis=0) for diagonal in diagonals])
        measures = traces[:, None] * weights  # (bath, measure, panel, node)
        if self.is_loss.any():
            # White noise has its weight already, but that may be 0, so the response is measured beside it.
            measures[self.is_loss, 0] = traces[self.is_loss] * half_width
            measures[:, 1] = squared_norms(amplitudes.joined).sum(axis=0) * half_width
        size, tail = self.rule.integrate(measures)

        def keep(accepted: Array) -> None:
            rows, nodes = panels[accepted], omega[accepted]
            kept = amplitudes.of_rows(accepted)
            node_weights = self.rule.node_weights(rows.lower, rows.upper)
            kept_diagonals = [diagonal[:, accepted] for diagonal in diagonals]
            self._add_steady(rows, nodes, node_weights, kept, kept_diagonals)
            self._add_response(rows, nodes, kept)

        return Evaluation(size.sum(axis=0).T, tail.sum(axis=0).T, keep)

    def _add_steady(
        self, rows: Panels, omega: Array, weights: Array, amplitudes: Amplitudes, diagonals: list[Array]
    ) -> None:
        """Add to the steady sums. The `diagonals` are those of each D_α, as (coordinate, row, node)."""
        moments = weights[:, None] * omega[:, None] ** self.orders / np.pi  # (row, k, node)
        velocities = [  # (row, node, mode)
            np.moveaxis(diagonal[: self.green.modes], 0, -1) * (weights * omega**2)[..., None]
            for diagonal in diagonals
        ]
        for bath, (amplitude, velocity) in enumerate(zip(amplitudes.by_bath, velocities)):
            temperatures = self.temperatures[bath][rows.owner]
            n = occupation_by_row(omega, self.temperatures[bath], rows.owner, self.green.classical)
            factors = [np.full(n.shape, 0.5) if self.is_loss[bath] else n + self.zero_point / 2]
            if self.slopes.size:
                factors.append(occupation_slope(omega, temperatures, n, self.green.classical))
            integrals = _correlations(rows, amplitude[self.coordinates.checked], 2 * moments, factors)
            self.correlation[rows.points] += integrals[0]
            if self.slopes.size:
                self.slopes[rows.points, :, bath] += integrals[1]
            self.kinetic[rows.points] += rows.sum_by_point(n @ velocity)
            if self.flows.size:
                self.flows[rows.points] += _flows(rows, amplitude, n * (2 / np.pi * weights * omega)[:, None])
        calibration = occupation_by_row(omega, self.trials[None], rows.owner, self.green.classical)
        self.calibration[rows.points] += rows.sum_by_point(calibration @ sum(velocities))
        if self.energy_matrix is not None:
            self._add_equilibrium(rows, omega, weights, amplitudes.joined)

    def _add_equilibrium(self, rows: Panels, omega: Array, weights: Array, amplitudes: Array) -> None:
        """Add to the energy, where all baths have one temperature and D = Σ_α D_α.

        For K = A − ω^p N it is ⟨H_S⟩ = ∫ dω/2π (1 + 2n) tr[(A + (p − 1) ω^p N) D], whose second term is the
        kinetic energy of eliminated momenta. The number of modes that relax is ∫ dω/π p ω^(p−1) tr[N D].
        """
        assert self.energy_matrix is not None
        energy_matrix = select_points(self.energy_matrix, rows.owner)
        by_row = amplitudes.transpose(2, 0, 1, 3)  # (row, coordinate, channel, node)
        forces = (energy_matrix @ by_row.reshape(*by_row.shape[:2], -1)).reshape(by_row.shape)
        static = (by_row.conj() * forces).real.sum(axis=(1, 2))
        power = self.coordinates.power
        inertial = omega**power * self.coordinates.inertial_norms(rows.owner, amplitudes).sum(axis=0)
        density = (weights * (static + (power - 1) * inertial) / (2 * np.pi))[:, None]
        temperature = self.temperatures[0][rows.owner]
        n = occupation(omega, temperature, self.green.classical)
        warming = occupation_slope(omega, temperature, n, self.green.classical)
        energy = (density * (self.zero_point + 2 * n)).sum(axis=-1)
        heat_capacity = (density * 2 * warming).sum(axis=-1)
        count = (power / np.pi * weights * inertial / omega).sum(axis=-1, keepdims=True)
        self.equilibrium[rows.points] += rows.sum_by_point(stack([energy, heat_capacity, count]))

    def _add_response(self, panels: Panels, omega: Array, amplitudes: Amplitudes) -> None:
        """Add to χ^(k)(t) = (2/π) Im ∫ dω (iω)^k D* exp(iωt), by Filon's rule."""
        waves = self.rule.oscillating_weights(panels.lower, panels.upper, self.times)  # (row, time, node)
        weights = 2 / np.pi * waves[:, None] * (1j * omega[:, None, None]) ** self.orders[..., None]
        weights = weights.reshape(len(panels), -1, omega.shape[1])
        checked, signs = amplitudes.joined[self.coordinates.checked], amplitudes.signs
        response = _weighted_densities(panels, checked, weights.imag, signs).real
        if isinstance(self.coordinates, Quadratures):  # On positions G is symmetric, and D = Im G is real.
            response = response - _weighted_densities(panels, checked, weights.real, signs).imag
        self.response[panels.points] += response.reshape(-1, *self.response.shape[1:])

    def _add_poles(self, poles: Panels) -> None:
        """Add the windows around narrow poles, in each of which D is a Lorentzian times the residue."""
        omega = sample_frequencies(poles)
        amplitudes = self._amplitudes(poles.owner, omega)
        resonances = Resonances(self.green, self.coordinates, poles, amplitudes.joined, amplitudes.signs)
        self._add_steady(
            poles, omega, resonances.weights, amplitudes, list(map(squared_norms, amplitudes.by_bath))
        )
        self.undamped[poles.owner[(resonances.share > 0) & (resonances.decay == 0)]] = True

        waves = resonances.waves(self.times)[:, None] * (1j * poles.middle[:, None, None]) ** self.orders
        response = 2 / np.pi * (waves[..., None, None] * resonances.residue.conj()[:, None, None]).imag
        self.response[poles.points] += poles.sum_by_point(response)
        np.maximum.at(self.error, poles.owner, resonances.phase_error(self.times))


def _correlations(rows: Panels, amplitudes: Array, moments: Array, factors: list[Array]) -> list[Array]:
    """Return Re Σ_node factor × moments × (−i)^k Y Y† for each of several thermal factors.

    The `moments` have the axes (row, k, node), and each factor (row, variant, node). Each result sums
    over a point's rows, and has the axes (point, variant, k, coordinate, coordinate2).
    """
    size, (count, orders, nodes) = len(amplitudes), moments.shape
    phases, shape = (-1j) ** np.arange(orders), (len(rows.points), -1, orders, size, size)
    if size > FEW_COORDINATES and factors[0].shape[1] * orders < MANY_WEIGHT_SETS:
        weights = ((factor[:, :, None] * moments[:, None]).reshape(count, -1, nodes) for factor in factors)
        sums = (_weighted_densities(rows, amplitudes, sets).reshape(shape) for sets in weights)
        return [(total * phases[:, None, None]).real for total in sums]
    # All but the thermal factor is put together first, so that each variant costs only one real product.
    densities = stacks.product(amplitudes, amplitudes.conj().swapaxes(0, 1))
    terms = np.empty((orders, size, size, count, nodes))
    for order, phase in enumerate(phases):  # The phase is real for even orders, and imaginary for odd ones.
        part, sign = (densities.imag, -phase.imag) if order % 2 else (densities.real, phase.real)
        np.multiply(part, sign * moments[:, order], out=terms[order])
    by_row = terms.reshape(-1, count, nodes).transpose(1, 2, 0)
    return [rows.sum_by_point(factor @ by_row).reshape(-1, factor.shape[1], *shape[2:]) for factor in factors]


def _flows(rows: Panels, amplitudes: Array, weights: Array) -> Array:
    """Return Im Σ weights × Y Y† over the nodes of each point, as (point, variant, coordinate, coordinate2).

    The `weights` have the axes (row, variant, node). The sum is A − Aᵀ with A = Σ weights × Im Y Re Yᵀ, which
    is one real product for all the nodes of a point.
    """
    size, sums = len(amplitudes), []
    for own in rows.of_each_point():
        real = amplitudes[:, :, own].real.reshape(size, -1)
        weighted = amplitudes[:, :, own].imag * weights[own].swapaxes(0, 1)[:, None, None]
        sums.append(weighted.reshape(len(weighted), *real.shape) @ np.ascontiguousarray(real).T)
    return np.asarray(sums - np.swapaxes(sums, -1, -2))


def _weighted_densities(rows: Panels, amplitudes: Array, weights: Array, signs: Array | None = None) -> Array:
    """Return Σ weights × Y diag(signs) Y† over each point's nodes, for sets of real weights (row, set, node).

    The `signs` (channel) are 1 by default. The result has the axes (point, set, coordinate, coordinate2).
    """
    if signs is not None and (signs < 0).any():
        damping, amplifying = (
            _weighted_densities(rows, amplitudes[:, signs == sign], weights) for sign in (1, -1)
        )
        return np.asarray(damping - amplifying)
    size, sets = len(amplitudes), weights.shape[1]
    if size <= FEW_COORDINATES or sets >= MANY_WEIGHT_SETS:
        densities = stacks.to_back(stacks.product(amplitudes, amplitudes.conj().swapaxes(0, 1)))
        summed = weights @ np.ascontiguousarray(densities).reshape(len(rows), -1, size**2).view(float)
        return np.asarray(rows.sum_by_point(summed).view(complex).reshape(-1, sets, size, size))
    sums = np.zeros((len(rows.points), sets, size, size), complex)
    for total, own in zip(sums, rows.of_each_point()):
        adjoint = amplitudes[:, :, own].conj().reshape(size, -1).T
        for number in np.flatnonzero(weights[own].any(axis=(0, 2))):
            total[number] = (amplitudes[:, :, own] * weights[own, number]).reshape(size, -1) @ adjoint
    return sums
