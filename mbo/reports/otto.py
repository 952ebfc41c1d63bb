"""The performance of the ideal Otto cycle, for a protocol that has the form of one.

A mode that touches the hot bath at the frequency ω_h and the cold bath at ω_c carries ω_h and ω_c with each
quantum. So an ideal engine has the efficiency 1 − ω_c/ω_h, and an ideal refrigerator the coefficient of
performance ω_c / (ω_h − ω_c).
"""

import numpy as np

from mbo.model import Model
from mbo.numerics.arrays import Array

# The shares of a stroke at which it is looked at. Their number is prime, so that no shape repeats with them.
_SHARES = np.linspace(0, 1, 38)
_ROUNDING = 1e-9  # A switch below this is off, and matrices that differ by less than this share are equal.


def otto_ratio(model: Model) -> float:
    """Return ω_c/ω_h of a model at one point of a sweep, or NaN unless its protocol is an Otto cycle.

    That needs one mode and two baths of different temperatures. The mode touches one bath at a time, its
    Hamiltonian stays fixed while it does, and no force acts. The frequencies are those without the baths.
    """
    protocol, temperatures = model.protocol, model.temperatures.ravel()
    if protocol is None or model.modes != 1 or model.has_loss:
        return np.nan
    if len(temperatures) != 2 or temperatures[0] == temperatures[1]:
        return np.nan
    strokes = [
        protocol.controls(int(stroke), _SHARES) for stroke in np.flatnonzero(protocol.durations.ravel())
    ]

    def joined(name: str, *shape: int) -> Array:
        values = (getattr(controls, name).reshape(-1, *shape) for controls in strokes)
        return np.concatenate([np.broadcast_to(each, (len(_SHARES), *shape)) for each in values])

    matrices = model.system.matrix.reshape(2, 2) + joined("change", 2, 2)
    touches = np.abs(joined("switches", 2)) > _ROUNDING
    if joined("force", 2).any() or touches.all(axis=1).any() or not touches.any(axis=0).all():
        return np.nan
    cold, hot = (_fixed_frequency(matrices[touches[:, bath]]) for bath in np.argsort(temperatures))
    return cold / hot if cold < hot else np.nan


def _fixed_frequency(matrices: Array) -> float:
    """Return the frequency √det M of one mode, or NaN if M changes or does not bind the mode."""
    is_fixed = np.ptp(matrices, axis=0).max() <= _ROUNDING * np.abs(matrices).max()
    square = np.linalg.det(matrices[0])
    return float(np.sqrt(square)) if is_fixed and square > 0 else np.nan
