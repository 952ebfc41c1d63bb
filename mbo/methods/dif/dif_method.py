"""The declaration of DIF: the models that it applies to, and the quantities that it provides.

A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a
diagonal Ω, and its baths couple only to Q. DIF is the discrete imaginary-frequency method. EOM stands for the
equations of motion.
"""

import numpy as np

from mbo.methods.dif.correlation import Dif
from mbo.methods.embedding.accuracy import CLOSURE, steady_state_of
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.undamped import find_undamped
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.method import Features, Method, Request, SelfCheck
from mbo.model import Model
from mbo.numerics.arrays import Array


def _solve(model: Model, request: Request) -> dict[str, Array]:
    """Return the steady state of a static, mechanical model whose baths have their exponentials.

    `closure_residual` is the largest relative violation of DIF's equations. `closure_from_eom` says that the
    closure was too large to solve, so that DIF only checked the EOM's solution. If frequencies are requested,
    `correlation` is C̃(ω) = ∫₀^∞ e^(iωt) C(t) dt, with the axes (..., frequency, mode, mode2).
    """
    decomposed = DecomposedModel.of(model)
    # Only a spectrum without poles can have a gap. The response's poles then show a bound state.
    bound = find_undamped(model, decomposed, expand(decomposed)) if model.has_fitted_baths else None
    relaxes = (model.free.undamped_count == 0) & ~model.ballistic_motion.any(axis=-1)
    if bound is not None:
        relaxes = relaxes & np.isnan(bound.frequency)
    dif = Dif(decomposed, request.frequencies is not None, relaxes)
    undamped = bound or dif.dark_modes()
    currents, covariance, residual = dif.currents(), dif.covariance, dif.residual()
    if not dif.self_contained and model.free.diffusing.size:  # the EOM's free moments obey no closure
        borrowed = Lyapunov(decomposed, expand(decomposed))
        currents, covariance = borrowed.currents(), borrowed.covariance()
        residual = np.where(model.free.diffusing_count > 0, np.nan, residual)
    variables = steady_state_of(model, decomposed, currents, covariance, undamped)
    variables |= {"closure_residual": residual, "closure_from_eom": np.array(not dif.self_contained)}
    if request.frequencies is not None:  # along a free motion C(0) diverges, and with it C̃
        diffuses = model.free.diffusing_count[..., None, None, None] > 0
        spectrum = undamped.blank(dif.spectrum(request.frequencies, model.classical), 3)
        variables["correlation"] = np.where(diffuses, complex(np.nan, np.nan), spectrum)
    return variables


def _obstacle(features: Features) -> str | None:
    if features.has_protocol:
        return "DIF needs a stationary state, which a protocol prevents. Use eom."
    if features.is_time_dependent:
        return "DIF needs a stationary state, which a drive prevents. Use eom or landauer."
    if not features.is_mechanical:
        return "DIF needs a real potential, and baths that couple to Q. Use eom or landauer."
    return None


METHOD = Method(
    title="DIF",
    solve=_solve,
    provides={"steady_current": ("current_floor",), "steady_covariance": ("damping_error",)},
    errors=("current_error", "closure_residual"),
    obstacle=_obstacle,
    uses_decomposition=True,
    self_checks={"closure": SelfCheck("closure_residual", CLOSURE, "DIF's equations do not hold")},
    borrowed_flag="closure_from_eom",
)
