"""The discrete imaginary-frequency method: the steady C(t) = ⟨Q(t) Qᵀ(0)⟩ from its values at the rates.

    C″ = −ΩVC − Ω Σ_α X_α + Ω Σ_α φ_α ∗ C                          Eq. (37)
    X_α(t) = 2 Im ∫₀^∞ c_αᵀ(t + τ) Cᵀ(τ) dτ                         Eq. (39); by Eq. (36) a sum over rates, Eq. (40)
    C̃(ω) = χ̃(ω) Ω⁻¹ [C′(0) − iω C(0) − Ω X̃(ω)]                      Eq. (34), Eq. (38)
    J_α = +2 Im ∫₀^∞ tr[ċ_α C] dτ = tr[X_α′(0) − φ_α(0) S(0)]       Eq. (30), Eq. (32), Eq. (42)

correlation.py evaluates these. The sign of J_α is the reverse of the paper's, to match Eq. (25).
With C = S − iχ/2, the paper leaves S(0) and S′(0) open. closure.py finds them from stationarity, so that
DIF owes nothing to the EOM.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.dif.correlation import Dif
from mbo.methods.embedding.accuracy import SteadyState, steady_state_of
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.undamped import find_undamped
from mbo.methods.eom.steady import Lyapunov
from mbo.model import Model
from mbo.numerics.arrays import Array


@dataclass(frozen=True)
class Solution:
    steady: SteadyState
    closure_residual: Array
    closure_from_eom: bool
    correlation: Array | None  # C̃(ω): (frequency, mode, mode2)


def solve(model: Model, omega: Array | None = None) -> Solution:
    network = DecomposedModel.of(model)
    # Only a spectrum without poles can have a gap. The response's poles then show a bound state.
    bound = find_undamped(model, network, expand(network)) if model.has_fitted_baths else None
    relaxes = (model.free.undamped_count == 0) & ~model.ballistic_motion.any(axis=-1)
    if bound is not None:
        relaxes = relaxes & np.isnan(bound.frequency)
    dif = Dif(network, omega is not None, relaxes)
    undamped = bound or dif.dark_modes()
    currents, covariance, residual = dif.currents(), dif.covariance, dif.residual()
    if not dif.self_contained and model.free.diffusing.size:  # the EOM's free moments obey no closure
        borrowed, diffuses = Lyapunov(network, expand(network)), model.free.diffusing_count > 0
        currents, covariance = borrowed.currents(), borrowed.covariance()
        residual = np.where(diffuses, np.nan, residual)
    spectrum = None
    if omega is not None:  # along a free motion C(0) diverges, and with it C̃
        diffuses = model.free.diffusing_count[..., None, None, None] > 0
        spectrum = np.where(
            diffuses, complex(np.nan, np.nan), undamped.blank(dif.spectrum(omega, model.classical), 3)
        )
    steady = steady_state_of(model, network, currents, covariance, undamped)
    return Solution(steady, residual, not dif.self_contained, spectrum)
