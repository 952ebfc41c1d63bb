"""The discrete imaginary-frequency method (DIF), which finds the steady C(t) = ⟨Q(t) Qᵀ(0)⟩.

    C″ = −ΩVC − Ω Σ_α X_α + Ω Σ_α φ_α ∗ C                          Eq. (37)
    X_α(t) = 2 Im ∫₀^∞ c_αᵀ(t + τ) Cᵀ(τ) dτ                         Eq. (39)
    C̃(ω) = χ̃(ω) Ω⁻¹ [C′(0) − iω C(0) − Ω X̃(ω)]                      Eqs. (34) and (38)
    J_α = +2 Im ∫₀^∞ tr[ċ_α C] dτ = tr[X_α′(0) − φ_α(0) S(0)]       Eqs. (30), (32) and (42)

When c_α(t) is a sum of exponentials, Eq. (36), X_α needs the transform of C only at their rates, Eq. (40).
Those are the discrete imaginary frequencies. The sign of J_α is the reverse of the paper's, to match
Eq. (25). With C = S − iχ/2, the paper leaves S(0) and S′(0) open. We find them from stationarity, so that
DIF owes nothing to the EOM.

`correlation` evaluates these equations. `closure` poses and solves the linear system for S, and `schur`
solves a large one faster. `soft` takes out free motions, and `unit_sources` serves long sweeps.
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
    """The steady state that DIF finds, and how well it satisfies DIF's equations."""

    steady: SteadyState
    closure_residual: Array  # the largest relative violation of DIF's equations
    closure_from_eom: bool  # whether the closure was too large to solve, so that DIF only checked the EOM's
    correlation: Array | None  # C̃(ω): (..., frequency, mode, mode2)


def solve(model: Model, omega: Array | None = None) -> Solution:
    """Return the steady state of a static, mechanical model whose baths have their exponentials.

    Parameters
    ----------
    model : Model
        The model, which may have a batch.
    omega : (frequency,), optional
        The frequencies at which C̃(ω) = ∫₀^∞ e^(iωt) C(t) dt is wanted.
    """
    decomposed = DecomposedModel.of(model)
    # Only a spectrum without poles can have a gap. The response's poles then show a bound state.
    bound = find_undamped(model, decomposed, expand(decomposed)) if model.has_fitted_baths else None
    relaxes = (model.free.undamped_count == 0) & ~model.ballistic_motion.any(axis=-1)
    if bound is not None:
        relaxes = relaxes & np.isnan(bound.frequency)
    dif = Dif(decomposed, omega is not None, relaxes)
    undamped = bound or dif.dark_modes()
    currents, covariance, residual = dif.currents(), dif.covariance, dif.residual()
    if not dif.self_contained and model.free.diffusing.size:  # the EOM's free moments obey no closure
        borrowed = Lyapunov(decomposed, expand(decomposed))
        currents, covariance = borrowed.currents(), borrowed.covariance()
        residual = np.where(model.free.diffusing_count > 0, np.nan, residual)
    spectrum = None
    if omega is not None:  # along a free motion C(0) diverges, and with it C̃
        diffuses = model.free.diffusing_count[..., None, None, None] > 0
        spectrum = np.where(
            diffuses, complex(np.nan, np.nan), undamped.blank(dif.spectrum(omega, model.classical), 3)
        )
    steady = steady_state_of(model, decomposed, currents, covariance, undamped)
    return Solution(steady, residual, not dif.self_contained, spectrum)
