"""The steady state that EOM and DIF each give, and how far it can be trusted."""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.numerics.arrays import EPSILON, Array, max_abs, safe_divide, stack

CLOSURE = 1e-7  # the largest residual that DIF may leave
_ROUNDING = 1e-12
# Over the lowest site frequency. So far below the other modes, the free motions act alone.
_SLOW_FREQUENCIES = np.geomspace(1e-11, 1e-2, 64)


@dataclass(frozen=True)
class Undamped:
    """The lowest such mode's frequency and its largest site, counted from 1. Both are NaN if none exists."""

    frequency: Array
    site: Array
    damping_error: Array  # the relative error of the fitted baths, as the narrow poles feel it

    @classmethod
    def lowest(cls, found: Array, frequencies: Array, shapes: Array, damping_error: Array) -> "Undamped":
        frequencies = np.where(found, frequencies, np.inf)
        which, exists = frequencies.argmin(axis=-1), found.any(axis=-1)
        sites = np.broadcast_to(np.abs(shapes).round(9).argmax(axis=-2), frequencies.shape)
        site = np.take_along_axis(sites, which[..., None], -1)[..., 0] + 1
        return cls(
            np.where(exists, frequencies.min(axis=-1), np.nan), np.where(exists, site, np.nan), damping_error
        )

    def with_free_motion(self, shape: Array) -> "Undamped":
        """Add a free motion that never relaxes, at the points where its `shape` (mode) is not zero."""
        exist, site = shape.any(axis=-1), np.abs(shape).round(9).argmax(axis=-1) + 1
        return Undamped(
            np.where(exist, 0.0, self.frequency), np.where(exist, site, self.site), self.damping_error
        )

    def blank(self, values: Array, core: int) -> Array:
        """`values` with NaN wherever a mode never relaxes."""
        exists = np.isfinite(self.frequency)
        missing = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
        return np.where(exists[(..., *[None] * core)], missing, values) if exists.any() else values


@dataclass(frozen=True)
class SteadyState:
    currents: Array  # (bath)
    covariance: Array  # (2n, 2n); NaN if a mode never relaxes
    floor: Array
    fit_error: Array
    undamped: Undamped

    def variables(self) -> dict[str, Array]:
        """Return these results under the names that the stages store."""
        return {
            "steady_current": self.currents,
            "steady_covariance": self.covariance,
            "current_floor": self.floor,
            "current_fit_error": self.fit_error,
            "undamped_frequency": self.undamped.frequency,
            "undamped_mode": self.undamped.site,
            "damping_error": self.undamped.damping_error,
        }


def steady_state_of(
    model: Model, network: DecomposedModel, currents: Array, covariance: Array, undamped: Undamped
) -> SteadyState:
    if model.free.diffusing.size:
        undamped = undamped.with_free_motion(model.ballistic_motion)
    if model.free.undamped.size:
        undamped = undamped.with_free_motion(model.free.undamped[..., 0])
    covariance = model.without_diverging(undamped.blank(covariance, 2))
    return SteadyState(network.by_bath(currents), covariance, *current_bounds(model, network), undamped)


def _flow_through_false_friction(model: Model) -> Array:
    """Estimate the current that the fits' errors send through free motions, per unit of temperature.

    A free motion has G = −1/[ω² + Σ(ω) − Σ(0)], and an error δΦ changes its transmission by 4 δΦ Φ |G|².
    Where the true friction is super-ohmic, even a tiny δΦ is all of Φ, and the change is of order 1.
    """
    if not (model.free.diffusing.size and model.has_fitted_baths):
        return np.zeros(())
    omega = _SLOW_FREQUENCIES * model.system.site_frequencies.min()
    inverse_green, miss = omega**2, np.zeros(())
    for bath in model.baths:
        shapes = model.free.diffusing[..., bath.support, :]
        for part in bath.exponentials:
            fit = part.decomposition
            load = (shapes * (part.coupling @ shapes)).sum(axis=-2)[..., None]  # (motion, 1)
            change = fit.response.laplace(-1j * omega) - fit.response.laplace(np.zeros(1))
            change = change + 1j * omega * fit.friction[..., None]
            inverse_green = inverse_green + load * change[..., None, :]
            if isinstance(bath, ScalarBath):
                exact = bath.spectrum.along_frequency().spectral_density(omega)
                miss = miss + load * np.abs(change.imag - exact)[..., None, :]
    transmission = (4 * miss * (np.abs(inverse_green.imag) + miss) / np.abs(inverse_green) ** 2).clip(max=1)
    return np.asarray(transmission.sum(axis=-2) @ np.gradient(omega) / (2 * np.pi))


def relative_response_error(network: DecomposedModel) -> Array:
    errors = [safe_divide(part.response_error, part.peak) for part in network.decompositions]
    return np.asarray(stack(errors).max(axis=-1))


def current_bounds(model: Model, network: DecomposedModel) -> tuple[Array, Array]:
    """The floor, and what the fits of the spectra may add to it. Both are absolute.

    A net current is the difference of gross flows of the size Φ Ω (n + ½) in and out of each bath. Rounding
    and any breach of detailed balance act on all of that, zero-point motion included. A fitted spectrum keeps
    detailed balance, so its error acts only on the difference in n.
    """
    hottest, coldest = model.temperatures.max(axis=-1), model.temperatures.min(axis=-1)
    floor = (hottest - coldest) * _flow_through_false_springs(network)
    fit = (hottest - coldest) * _flow_through_false_friction(model)
    for coupling, bath in zip(network.couplings, network.decompositions):
        shares = ((network.contacts @ coupling) * network.contacts).sum(axis=-1) * network.frequencies
        load = shares.sum(axis=-1)
        per_quantum = safe_divide(load, (shares * model.system.site_frequencies).sum(axis=-1))
        hot, cold = hottest * per_quantum, coldest * per_quantum
        # Many terms, or very fast ones, make the equations stiff and the rounding larger.
        terms = np.count_nonzero(bath.response.amplitudes, axis=-1)
        rounding = _ROUNDING * (0.8 + terms / 10 + max_abs(bath.response.rates) * per_quantum / 30)
        vacuum = float(not model.classical)
        floor = floor + load * (vacuum / 2 + hot) * (rounding * bath.peak + 2 * bath.noise_error)
        fit = (
            fit
            + load
            * (safe_divide(hot**2, vacuum + hot) - safe_divide(cold**2, vacuum + cold))
            * 2
            * bath.response_error
        )
    return floor, fit


def _flow_through_false_springs(network: DecomposedModel) -> Array:
    """Return the conductance that rounding in V can add to or take from the free motions.

    Rounding pins a free motion at a squared frequency ω₀² of about ε times the highest. With the friction
    rate γ the motion conducts at most γ, and the pin changes the share ω₀²/(ω₀² + γ²) of that.
    """
    if not network.free.diffusing.size:
        return np.zeros(())
    drag = network.friction + sum(
        coupling * (response.amplitudes / response.rates**2).sum(axis=-1).real[..., None, None]
        for coupling, response in zip(network.couplings, network.responses)
    )
    touched = network.contacts.T @ network.free.diffusing
    rates = np.abs(np.linalg.eigvalsh(touched.mT @ drag @ touched))
    pin = EPSILON * (network.frequencies * network.system.stiffness).max(axis=-1, keepdims=True)
    return np.asarray((rates * pin / (pin + rates**2)).sum(axis=-1))
