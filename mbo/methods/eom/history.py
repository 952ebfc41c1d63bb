"""The energies in time, and the blanking of moments that diverge, which the solvers share."""

import numpy as np

from mbo.methods.observables.energies import mode_energies
from mbo.model import Model
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.numerics.arrays import Array, max_abs, stack

# These variables involve second moments. Each has so many axes after the time.
_SECOND_MOMENTS = {
    **dict.fromkeys(("energy", "power", "work"), 0),
    **dict.fromkeys(("heat_current", "heat", "interaction_energy"), 1),
    **dict.fromkeys(("mode_energy", "normal_mode_energy", "vibration_energy", "kinetic_energy"), 1),
    **dict.fromkeys(("covariance", "force_moment"), 2),
    **dict.fromkeys(("anomalous_diffusion", "diffusion"), 3),
}


def energies(model: Model, times: Array, mean: Array, moments: Array) -> dict[str, Array]:
    """Return the `energy` ⟨H_S(t)⟩, and each `mode_energy` from the constant part of M.

    Parameters
    ----------
    model
        The model, with any time dependence.
    times : (time)
        The times, in inverse units of energy.
    mean : (..., time, 2n)
        The means of x = (Q, P).
    moments : (..., time, 2n, 2n)
        The covariance plus the outer product of the means.
    """
    system = model.system_for_energies
    energy = GeneralHamiltonian(system.matrix[..., None, :, :]).energy(moments)
    if model.time_dependence is not None:
        change, force = model.time_dependence.at(times)
        energy = energy + GeneralHamiltonian(change).energy(moments) - (force * mean).sum(axis=-1)
    return {"energy": energy, "mode_energy": mode_energies(system, moments)}


def has_diverged(model: Model, times: Array) -> Array:
    """Tell, with the axes (..., time), where the second moments are infinite.

    Switched on at t = 0, quantum white noise gives every one of them the logarithm of its cutoff.
    """
    return np.asarray(model.has_quantum_white_noise[..., None] & (times > 0))


def without_divergences(model: Model, times: Array, history: dict[str, Array]) -> dict[str, Array]:
    """Return the variables of a `history` with NaN for all that quantum white noise makes infinite."""
    if not model.has_quantum_white_noise.any():
        return history
    is_infinite = has_diverged(model, times)
    blanked = dict(history)
    for name in history.keys() & _SECOND_MOMENTS:
        blanked[name] = np.where(is_infinite[(..., *[None] * _SECOND_MOMENTS[name])], np.nan, history[name])
    # The heat current and the diffusion of such a bath have no finite value even at t = 0, where it sets in.
    is_white = stack([max_abs(bath.friction(), 2) > 0 for bath in model.baths])[..., None, :]
    for name in history.keys() & {"heat_current", "anomalous_diffusion", "diffusion"}:
        blanked[name] = np.where(
            is_white[(..., *[None] * (_SECOND_MOMENTS[name] - 1))], np.nan, blanked[name]
        )
    return blanked
