"""The poles that never decay, and the errors of those that hardly do.

A mode never relaxes if it is dark, so that no bath touches it, or if it is a bound state in a gap of the
spectra. A fitted bath has no true gap, so each narrow pole is checked against the exact self-energy. To first
order, an error δΣ moves the frequency of a pole with the shape x by

    δω = −x† C δΣ(ω) Cᵀ x / |x†σx|.

A *free motion* is a zero mode, which no spring holds.
"""

import numpy as np

from mbo.methods.embedding.accuracy import Undamped
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion, along_shapes, symplectic_norms
from mbo.methods.observables.thermodynamics import DARK
from mbo.model import Model
from mbo.model.bath import Bath, ScalarBath
from mbo.numerics.arrays import EPSILON, Array, diagonal, max_abs, safe_divide

_NARROW = 0.05  # A pole that decays at less than this share of its frequency feels Σ at one frequency.
_VISIBLE = 1e-3  # A term with a smaller share in the system's motion belongs to a bath, and is not judged.
_ALL_FALSE = 0.9  # If more than this share of a pole's damping is the fit's error, it is a bound state.
_MISFITTED = 1e-3  # A fitted damping that is off by more is so faint that the golden rule does better.
_SPURIOUS = 0.1  # If Σ is off by this share at a pole, the pole belongs to the fit and not to the model.
_SLOW = 1e-2  # The decomposition's own check covers all above this share of the lowest site frequency.
_NEARLY_ZERO = 1e-7  # The friction on a free motion is read at this share of the lowest site frequency.
_POLE_ROUNDING = 10 * EPSILON  # An eigensolver finds each pole to this share of the fastest.


def find_undamped(model: Model, decomposed: DecomposedModel, expansion: Expansion) -> Undamped:
    """Find the lowest mode that never relaxes, and estimate the error in the damping of the others.

    Parameters
    ----------
    model
        The model with its exact baths. They show a bound state, which a fit damps a little.
    decomposed, expansion
        The same model with its baths as sums of exponentials, and its motion as a sum over poles.
    """
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    is_narrow = _is_narrow_in_the_system(expansion)
    mismatch = _damping_mismatch(model, expansion, is_narrow) if model.has_fitted_baths else 0 * omega
    is_undamped = is_narrow & ((decay < DARK * omega) | (mismatch > _ALL_FALSE))
    error = (mismatch * np.minimum(expansion.weights, 1) * ~is_undamped).max(axis=-1)
    error = np.maximum(error, _error_of_slow_motions(model, expansion))
    return Undamped.lowest(is_undamped, omega, expansion.shapes[..., : decomposed.modes, :], error)


def exact_decay_rates(model: Model, expansion: Expansion) -> Array:
    """Return −Re λ (..., a) of each term, by the golden rule with the exact baths where a fit misses it."""
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    if not model.has_fitted_baths or model.has_loss:
        return decay
    is_narrow = _is_narrow_in_the_system(expansion)
    is_misfitted = _damping_mismatch(model, expansion, is_narrow) > _MISFITTED
    omega = np.where(is_narrow, omega, np.abs(expansion.exponents))
    damping = sum(
        _exact_self_energy(bath, expansion.shapes[..., bath.support, :], omega).imag for bath in model.baths
    )
    golden = expansion.weights * safe_divide(damping, np.abs(symplectic_norms(expansion.shapes)))
    return np.where(is_misfitted, golden, decay)


def _is_narrow_in_the_system(expansion: Expansion) -> Array:
    """Tell which terms (..., a) are narrow resonances that show in the system's motion."""
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    return np.asarray((omega > 0) & (decay < _NARROW * omega) & (expansion.weights > _VISIBLE))


def _error_of_slow_motions(model: Model, expansion: Expansion) -> Array:
    """Return the relative error in the rates of slow motions, from rounding and from a fit's friction."""
    sizes, n = np.abs(expansion.exponents), model.modes
    # This is each term's share of the static susceptibility, and so of ⟨Q²⟩.
    static = max_abs(expansion.shapes[..., :n, :].mT) * max_abs(expansion.sources[..., n:]) / sizes
    static = np.where(expansion.is_free, 0, static)
    matters = static > _VISIBLE * max_abs(static)[..., None]
    error = _POLE_ROUNDING * max_abs(sizes) / np.where(matters, sizes, np.inf).min(axis=-1)
    if not model.has_fitted_baths:
        return np.asarray(error)
    lowest = model.system.site_frequencies.min()
    is_slow = expansion.is_free | (matters & (sizes < _SLOW * lowest))
    # A velocity that never relaxes leaves no steady covariance for a fit's friction to spoil.
    is_slow = is_slow & ~model.ballistic_motion.any(axis=-1, keepdims=True)
    if not is_slow.any():
        return np.asarray(error)
    omega = sizes.clip(_NEARLY_ZERO * lowest, lowest)
    for bath in model.baths:
        shapes = expansion.shapes[..., bath.support, :] * is_slow[..., None, :]
        exact, fitted = _exact_self_energy(bath, shapes, omega).imag, _fitted_density(bath, shapes, omega)
        error = np.maximum(error, max_abs(safe_divide(fitted - exact, np.maximum(exact, np.abs(fitted)))))
    return np.asarray(error)


def _damping_mismatch(model: Model, expansion: Expansion, is_narrow: Array) -> Array:
    """Return how far the fitted damping of each narrow pole is from the exact one, from 0 to about 1.

    A fit draws a band edge with a row of poles, whose centres may fall just inside the gap. They are no
    bound states, since their flanks reach into the band. So a pole that seems to be one is judged there too.
    """
    poles = expansion.exponents
    poles = np.where(is_narrow, poles.real - 1j * np.abs(poles.imag), -1j * np.abs(poles))
    mismatch, is_real = _mismatch_at(model, expansion, poles)
    mismatch = is_narrow * is_real * mismatch
    if (seems_bound := mismatch > _ALL_FALSE).any():
        for flank in (poles - 1j * poles.real, poles + 1j * poles.real):
            on_flank, _ = _mismatch_at(model, expansion, flank)
            mismatch = np.where(seems_bound, np.minimum(mismatch, on_flank), mismatch)
    return np.asarray(mismatch)


def _mismatch_at(model: Model, expansion: Expansion, poles: Array) -> tuple[Array, Array]:
    """Return the relative error of each term's fitted damping at `poles`, and whether the fit holds there."""
    miss = exact_damping = fitted_damping = exact_size = miss_at_pole = np.zeros(())
    for bath in model.baths:
        shapes = expansion.shapes[..., bath.support, :]
        exact = _exact_self_energy(bath, shapes, -poles.imag)
        fitted = _fitted_density(bath, shapes, -poles.imag)
        miss = miss + np.abs(exact.imag - fitted)
        exact_damping = exact_damping + exact.imag
        fitted_damping = fitted_damping + np.abs(fitted)
        exact_size = exact_size + np.abs(exact)
        miss_at_pole = miss_at_pole + np.abs(_fitted_self_energy(bath, shapes, poles) - exact)
    if model.has_loss:  # A loss channel damps a mode in a gap of the spectra too, and it does so exactly.
        rates = -diagonal(model.markovian_drift.dense(2 * model.modes))[..., : model.modes, None]
        positions, momenta = np.split(expansion.shapes, 2, axis=-2)
        lost = (2 * rates * np.abs((positions.conj() * momenta).imag)).sum(axis=-2)
        exact_damping, fitted_damping = exact_damping + lost, fitted_damping + lost
    is_real = miss_at_pole < _SPURIOUS * exact_size  # A fit puts poles of its own at the edge of a table.
    return safe_divide(miss, np.maximum(exact_damping, fitted_damping)), is_real


def _exact_self_energy(bath: Bath, shapes: Array, omega: Array) -> Array:
    """Return q†Σ(ω)q for the shape q of each term on the bath's sites, at that term's own frequency."""
    if isinstance(bath, ScalarBath):
        return along_shapes(bath.coupling, shapes) * bath.spectrum.along_frequency().response(omega)
    return np.asarray(np.einsum("...sa,...ast,...ta->...a", shapes.conj(), bath.self_energy(omega), shapes))


def _fitted_self_energy(bath: Bath, shapes: Array, s: Array) -> Array:
    """Return q†Σq of the decomposed bath, at each term's own Laplace variable s = −iω."""
    total = np.zeros(())
    for part in bath.exponentials:
        fit = part.decomposition
        response = fit.response.sum_terms(safe_divide(1.0, s[..., None] + fit.response.rates[..., None, :]))
        total = total + along_shapes(part.coupling, shapes) * (response - fit.friction[..., None] * s)
    return total


def _fitted_density(bath: Bath, shapes: Array, omega: Array) -> Array:
    """Return Im q†Σ(ω)q of the decomposed bath, in a form that keeps its digits as ω tends to 0."""
    total = np.zeros(())
    for part in bath.exponentials:
        fit = part.decomposition
        density = fit.response.sine_transform(omega) + fit.friction[..., None] * omega
        total = total + along_shapes(part.coupling, shapes) * density
    return total


def drift_of_poles(model: Model, expansion: Expansion, last: float) -> Array:
    """Estimate the relative error that misplaced poles leave in the motion, up to the time `last`.

    An error δλ in a pole grows to δλ t for as long as its term lives. Both a fit and rounding cause one.

    Returns
    -------
    (...)
        The largest error of any term's amplitude, weighted by that term's share in the system.
    """
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    share = np.minimum(expansion.weights, 1)

    def largest_error(shift: Array, decay: Array) -> Array:
        lifetime = np.minimum(last, safe_divide(1.0, np.e * decay, np.inf))  # The peak of t exp(−decay t).
        return np.asarray((share * np.minimum(2, np.abs(shift) * lifetime)).max(axis=-1))

    rounding = EPSILON * max_abs(expansion.exponents)[..., None] * ~expansion.is_free
    error = largest_error(rounding, np.abs(decay))
    is_narrow = (omega > 0) & (decay < _NARROW * omega)
    if not (model.has_fitted_baths and is_narrow.any()):
        return error
    omega, miss = np.where(is_narrow, omega, np.abs(expansion.exponents)), np.zeros(())
    for bath in model.baths:
        shapes = expansion.shapes[..., bath.support, :]
        miss = miss + _fitted_self_energy(bath, shapes, -1j * omega) - _exact_self_energy(bath, shapes, omega)
    shift = is_narrow * share * safe_divide(miss, np.abs(symplectic_norms(expansion.shapes)))
    return np.asarray(error + largest_error(shift, (decay - shift.imag.clip(0)).clip(0)))
