"""The integrals of the densities D_α = G Φ_α G†, on panels that resolve them at any temperature.

A *variant* is one set of temperatures, and a *row* is a panel or the window around a narrow pole.
"""

from dataclasses import dataclass

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels, panels_for_everything
from mbo.green.narrow_poles import WINDOW, NarrowPoles, cut_out_narrow_poles
from mbo.methods.fourier.diffusion import Diffusion
from mbo.methods.observables.thermodynamics import DARK
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, diagonal, safe_divide, slices_by_cost, stack
from mbo.numerics.flat import select_points
from mbo.numerics.panels import gauss

_MAX_ROUNDS, _MAX_PANELS_A_POINT = 150, 400_000
_INSIDE = 0.03  # where G is sampled within a window, which is still far outside its pole
# The first panel ends below the slowest rate of relaxation. At this share of it, the limit ω → 0 is reached
# to the square of the share.
_BELOW_RELAXATION = 1e-4
_FREQUENCY_ROUNDING = 2 * EPSILON  # relative, of a pole: from rounding in G, and then in ωt


@dataclass(frozen=True)
class Sums:
    """The first axis is the point. Matrices are between the checked modes."""

    moments: Array  # Σ_α ∫ dω/π ω^k D_α (1 + 2n_α): (variant, k, mode, mode2)
    response: Array  # the k-th derivative of χ: (k, time, mode, mode2), with t = 0 first
    kinetic: Array  # Σ_α ∫ dω ω² [D_α]_uu n_α: (variant, mode), for all modes
    calibration: Array  # the same with all baths at one trial temperature: (trial, mode)
    thermal: Array  # ⟨H_S⟩, its derivative by T, and the number of modes that they count: (variant, 3)
    flows: Array  # Σ_α ∫ dω/π 2 n_α ω Im D_α between all modes: (variant, mode, mode2), if they are wanted
    undamped: Array
    error: Array


class Integrals:
    def __init__(
        self,
        model: Model,
        modes: Array,
        temperatures: list[Array],
        trials: Array,
        times: Array,
        potential: Array | None = None,
        with_flows: bool = False,
    ) -> None:
        """Each bath's temperatures have the axes (point, variant). A `potential` asks for `Sums.thermal`."""
        green = Green(model)
        self.frequencies = green.batch.flat(model.system.frequencies, 1)
        self.diffusion = Diffusion(model, green) if model.free.diffusing.size else None
        self.potential = None if potential is None else green.batch.flat(potential, 2)
        self.green, self.modes, self.temperatures, self.trials = green, modes, temperatures, trials
        self.times, self.hottest = np.append(0.0, times), max(float(table.max()) for table in temperatures)
        many_kinks = sum(len(bath.kinks()) for bath in green.baths) >= 200
        # χ(t) needs D itself to this accuracy. The other integrals, by Gauss's rule, get nearly its square.
        self.rule, self.tolerance = (gauss(8), 1e-5) if many_kinks else (gauss(20), 1e-7)
        points, variants, size = green.points, max(table.shape[1] for table in temperatures), len(modes)
        self.sums = Sums(
            np.zeros((points, variants, 3, size, size), complex),
            np.zeros((points, 3, len(self.times), size, size)),
            np.zeros((points, variants, green.modes)),
            np.zeros((points, len(trials), green.modes)),
            np.zeros((points, variants, 3)),
            np.zeros((points, variants, *[green.modes * with_flows] * 2)),
            np.zeros(points, bool),
            np.zeros(points),
        )
        self.totals, self.errors = np.zeros((2, points, 2))  # of the two measures by which panels are judged
        self.phase_errors = np.zeros(points)  # of χ(t), from modes that swing for very long
        self.nearly_zero = np.full(points, green.nearly_zero)
        self.quantum = float(not green.classical)
        self.cost_of_a_node = (
            green.cost_of_a_node
            + green.modes * green.contacts
            + size**2
            + self.sums.flows[0].size // 10
            + 3 * variants
            + len(trials)
        )

    def run(self) -> Sums:
        lowest = self.trials.min(initial=np.inf)
        if self.green.diffusing.any():  # Im G goes as 1/ω, so sin ωt must be smooth on the first panel
            lowest = min(lowest, 1 / self.times.max(initial=1e-300))
        panels, poles = cut_out_narrow_poles(panels_for_everything(self.green, lowest, self.hottest))
        if not self.green.band_edges.size:  # a lead's Σ is not known any closer to 0
            first = panels[panels.lower == 0]
            np.minimum.at(self.nearly_zero, first.owner, _BELOW_RELAXATION * first.upper)
        for done in range(_MAX_ROUNDS):
            last = done == _MAX_ROUNDS - 1 or len(panels) > _MAX_PANELS_A_POINT * self.green.points
            parts = slices_by_cost(len(panels), self.rule.order * self.cost_of_a_node, 1 << 19)
            if not len(
                panels := panels[
                    np.concatenate([self._add_panels(panels[part], last) for part in parts])
                ].halves()
            ):
                break
        for part in slices_by_cost(len(poles), self.green.modes * len(self.modes), 1 << 18):
            self._add_poles(poles[part])
        self.sums.error[...] = safe_divide(self.errors, self.totals).max(axis=-1) + self.phase_errors
        return self.sums

    def at_zero(self) -> tuple[Array, Array]:
        """The limits of ½ ω² Re S and ½ ω Im S for S = Σ_α D_α (1 + 2n_α): (point, variant, mode, mode2).

        A free coordinate is the integral of its velocity, with a pole at ω = −i0, and gains these by it.
        """
        owner, omega = np.arange(self.green.points), self.nearly_zero[:, None]
        amplitudes = self._amplitudes(owner, omega)
        limit = sum(
            _weighted_densities(amplitude[self.modes], table[..., None] * np.ones((len(owner), 1, 1)))
            for amplitude, table in zip(amplitudes, self.temperatures)
        )
        return np.asarray(limit).real * omega[..., None, None], np.asarray(limit).imag

    def _occupation(self, omega: Array, temperatures: Array) -> Array:
        return occupation(omega, temperatures, self.green.classical)

    def _amplitudes(self, owner: Array, omega: Array) -> list[Array]:
        """Y_α = G K_α √s_α, so that D_α = Y_α Y_α†, with the axes (mode, channel, row, node)."""
        broadenings, from_contacts = self.green.to_coordinates(owner, omega)
        factors = [bath.factor * np.sqrt(bath.strength.clip(0)) for bath in broadenings]
        forces = np.concatenate(factors, axis=1)
        joined = stacks.product(from_contacts, forces)
        if self.diffusion is not None:
            joined = self.diffusion.refined(owner, omega, forces, joined)
        return np.split(joined, np.cumsum([factor.shape[1] for factor in factors[:-1]], dtype=int), axis=1)

    def _add_panels(self, panels: Panels, last: bool) -> Array:
        """Add the panels that are resolved, and mark the others."""
        omega = self.rule.nodes(panels.lower, panels.upper)
        amplitudes = self._amplitudes(panels.owner, omega)
        densities = [_squared(amplitude) for amplitude in amplitudes]  # [D_α]_uu: (mode, row, node)
        fine = ~(rough := self._are_rough(panels, omega, densities, last))
        if fine.any():
            panels, amplitudes = panels[fine], [amplitude[:, :, fine] for amplitude in amplitudes]
            weights = self.rule.node_weights(panels.lower, panels.upper)
            self._add_steady(
                panels, omega[fine], weights, amplitudes, [density[:, fine] for density in densities]
            )
            self._add_response(panels, omega[fine], amplitudes)
        return rough

    def _are_rough(self, panels: Panels, omega: Array, densities: list[Array], last: bool) -> Array:
        """By each bath's tr D, weighted as ⟨Q²⟩ and as ⟨P²⟩ at the highest temperature weigh it."""
        width, (lowest, highest) = panels.upper - panels.lower, self.green.bare.span
        thermal = width[:, None] / 2 * (self.quantum + 2 * (self.hottest or lowest) / omega)
        diffuses = select_points(self.green.diffusing, panels.owner)[:, None] > 0  # then ⟨Q²⟩ itself diverges
        weight = thermal * np.array([1 / (1 + diffuses * (lowest / omega) ** 2), (omega / highest) ** 2])
        traces = np.array([density.sum(axis=0) for density in densities])[:, None]
        value, tail = (part.sum(axis=0).T for part in self.rule.integrate(traces * weight))  # (row, measure)
        so_far = (self.totals[panels.points] + panels.sum_by_point(value)).repeat(panels.counts, axis=0)
        rounding = 10 * EPSILON * (panels.upper / width)[:, None] * value
        rough = (tail > self.tolerance * np.maximum(value, so_far / 300) + rounding).any(axis=1)
        rough &= panels.divisible
        # What is still rough at the end is singular, and its Legendre tail understates its error.
        errors, rough = np.where(rough[:, None], 20 * value, tail), rough & (not last)
        self.totals[panels.points] += panels.sum_by_point(value * ~rough[:, None])
        self.errors[panels.points] += panels.sum_by_point(errors * ~rough[:, None])
        return np.asarray(rough)

    def _add_steady(
        self, rows: Panels, omega: Array, weights: Array, amplitudes: list[Array], densities: list[Array]
    ) -> None:
        powers = (weights[:, None] * omega[:, None] ** np.arange(3)[:, None])[:, None]  # (row, 1, k, node)
        kinetic = [
            np.moveaxis(density, 0, -1) * powers[:, 0, 2, :, None] for density in densities
        ]  # (row, node, mode)
        for amplitude, density, table in zip(amplitudes, kinetic, self.temperatures):
            n = self._occupation(omega, table[rows.owner])  # (row, variant, node)
            thermal = ((2 * n + self.quantum)[:, :, None] * (powers / np.pi)).reshape(
                len(rows), -1, omega.shape[1]
            )
            moments = rows.sum_by_point(_weighted_densities(amplitude[self.modes], thermal))
            self.sums.moments[rows.points] += moments.reshape(len(moments), -1, *self.sums.moments.shape[2:])
            if self.sums.flows.size:
                flows = _weighted_densities(amplitude, n * (2 / np.pi * powers[:, :, 1])).imag
                self.sums.flows[rows.points] += rows.sum_by_point(flows)
            self.sums.kinetic[rows.points] += rows.sum_by_point(n @ density)
        self.sums.calibration[rows.points] += rows.sum_by_point(
            self._occupation(omega, self.trials[None]) @ sum(kinetic)
        )

        if self.potential is not None:
            self._add_thermal(rows, omega, weights, np.concatenate(amplitudes, axis=1), self.potential)

    def _add_thermal(
        self, rows: Panels, omega: Array, weights: Array, amplitudes: Array, potential: Array
    ) -> None:
        """⟨H_S⟩ = ∫ dω/2π (1 + 2n) tr[(V + ω²Ω⁻¹) D], where all baths have one temperature."""
        by_row = amplitudes.transpose(2, 0, 1, 3)  # (row, mode, channel, node)
        pulled = select_points(potential, rows.owner) @ by_row.reshape(*by_row.shape[:2], -1)
        stretch = (by_row.conj() * pulled.reshape(by_row.shape)).real.sum(axis=(1, 2))
        inertia = (_squared(amplitudes) / select_points(self.frequencies, rows.owner).T[..., None]).sum(
            axis=0
        )
        density = (weights * (stretch + omega**2 * inertia) / (2 * np.pi))[:, None]
        n = self._occupation(omega, temperature := self.temperatures[0][rows.owner])
        if self.green.classical:  # ∂n/∂T, which classically holds at T = 0 too
            warming = np.ones(n.shape) / omega[:, None]
        else:
            warming = n * (1 + n) * omega[:, None] * safe_divide(1.0, temperature**2)[..., None]
        counted = (2 / np.pi * weights * omega * inertia)[:, None]
        parts = [
            part.sum(axis=-1) for part in (density * (self.quantum + 2 * n), density * 2 * warming, counted)
        ]
        self.sums.thermal[rows.points] += rows.sum_by_point(stack(parts))

    def _add_response(self, panels: Panels, omega: Array, amplitudes: list[Array]) -> None:
        """χ^(k)(t) = (2/π) Im ∫ (iω)^k Im G e^(iωt) dω, by Filon's rule: late times cost no more nodes."""
        waves = self.rule.oscillating_weights(panels.lower, panels.upper, self.times)  # (row, time, node)
        weights = (
            2 / np.pi * (waves[:, None] * (1j * omega[:, None, None]) ** np.arange(3)[:, None, None]).imag
        )
        all_channels = np.concatenate([amplitude[self.modes] for amplitude in amplitudes], axis=1)
        found = _weighted_densities(all_channels, weights.reshape(len(panels), -1, omega.shape[1])).real
        self.sums.response[panels.points] += panels.sum_by_point(found).reshape(
            -1, *self.sums.response.shape[1:]
        )

    def _add_poles(self, poles: NarrowPoles) -> None:
        """Near each, G = R / (ω_b − ω − iΓ) + a smooth background."""
        centre, rows = poles.frequency[:, None], Panels(poles.owner, poles.frequency, poles.frequency)
        omega = centre * (1 + WINDOW * np.array([-1, 1, -_INSIDE, _INSIDE]))
        half_width = (omega[:, 1] - omega[:, 0]) / 2
        around = stacks.to_back(self.green.between(self.modes, poles.owner, omega).real)
        residue, detuning, spread = _located(omega - centre, around)

        # Each D_α falls off as R Γ_α / (ω − ω_b)², and the difference of two distances removes the
        # background.
        amplitudes = self._amplitudes(poles.owner, omega)
        densities = [_squared(amplitude) for amplitude in amplitudes]
        tails = np.array([-1, -1, 1, 1]) * half_width[:, None] ** 2 / (2 * (_INSIDE**-2 - 1))
        inertia = 2 * centre / select_points(self.frequencies, poles.owner)  # Σ_u inertia R_uu ≤ 1
        leak = inertia * (sum(densities) * tails).sum(axis=-1).T  # (pole, mode)
        share = (inertia[:, self.modes] * diagonal(residue)).sum(axis=-1)
        is_seen = share > 1e-6
        decay = np.where(
            is_seen, safe_divide(leak[:, self.modes].sum(axis=-1), share), leak.sum(axis=-1)
        )  # Γ
        relaxes = decay > DARK * poles.frequency
        decay = np.where(relaxes, decay, 0)
        area = 2 * np.arctan2(half_width, decay)  # of the Lorentzian within the window

        self.sums.undamped[poles.owner[is_seen & ~relaxes]] = True
        self._add_steady(rows, omega, tails * safe_divide(area, decay)[:, None], amplitudes, densities)
        remaining = np.exp(-decay[:, None] * self.times)
        phases = np.exp(1j * centre * self.times) * np.exp(1j * (detuning * is_seen)[:, None] * self.times)
        waves = 2 / np.pi * area[:, None] * remaining * phases
        # The phase is lost as the frequency's error times t, for as long as the mode still swings.
        blur = (spread + _FREQUENCY_ROUNDING * poles.frequency)[:, None] * self.times
        lost = is_seen * share.clip(max=1) * (remaining * blur.clip(max=1)).max(axis=-1)
        np.maximum.at(self.phase_errors, poles.owner, lost)
        motion = (waves[:, None] * (1j * centre[:, None]) ** np.arange(3)[:, None]).imag  # (pole, k, time)
        self.sums.response[rows.points] += rows.sum_by_point(motion[..., None, None] * residue[:, None, None])


def _located(offsets: Array, green: Array) -> tuple[Array, Array, Array]:
    """Return a narrow pole's residue R, its distance δ from the window's centre, and the spread of δ.

    Bisection finds the pole only to 1e-13, which would spoil the phase of χ(t) after 10⁷ periods. At the
    offset x from the centre, G = −R/x − Rδ/x² + a background, and two pairs of samples separate the three.
    If the window holds several poles, then Rδ is a matrix of its own and δ has a spread.

    Parameters
    ----------
    offsets : (pole, 4)
        The samples' x: below and above the centre at the window's edges, and then the same inside it.
    green : (pole, 4, mode, mode2)
        Re G at those samples.
    """
    x = offsets[..., None, None]
    residue = (green[:, 0] - green[:, 1]) / (1 / x[:, 1] - 1 / x[:, 0])
    rest = green + residue[:, None] / x
    outer_minus_inner = np.array([1, 1, -1, -1])[:, None, None]
    moment = -(rest * outer_minus_inner).sum(axis=1) / (outer_minus_inner / x**2).sum(axis=1)  # Rδ
    size = (residue**2).sum(axis=(1, 2))
    detuning = safe_divide((moment * residue).sum(axis=(1, 2)), size)
    misfit = ((moment - detuning[:, None, None] * residue) ** 2).sum(axis=(1, 2))
    return residue, detuning, np.sqrt(safe_divide(misfit, size))


def _squared(amplitudes: Array) -> Array:
    return np.asarray((amplitudes.real**2 + amplitudes.imag**2).sum(axis=1))


def _weighted_densities(amplitudes: Array, weights: Array) -> Array:
    """Σ_node weights Y Y†, from real weights (row, set, node). The result has the axes (row, set,
    mode, mode2).
    """
    modes, channels, rows, _ = amplitudes.shape
    if modes > 6 and weights.shape[1] < 20:  # no matrix is formed for each node
        flat = amplitudes.transpose(2, 0, 1, 3).reshape(rows, 1, modes, -1)
        return np.asarray(flat * np.tile(weights, channels)[:, :, None] @ flat.conj().mT)
    densities = np.ascontiguousarray(
        stacks.to_back(stacks.product(amplitudes, amplitudes.conj().swapaxes(0, 1)))
    )
    summed = weights @ densities.reshape(rows, -1, modes**2).view(float)
    return np.asarray(summed.view(complex).reshape(rows, -1, modes, modes))
