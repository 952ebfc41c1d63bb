"""The equations of motion under a periodic drive, by Floquet's theorem.

The drive makes H_S(t) = ½ xᵀ[M + δM(t)]x − f(t) · x. The system and its memory y = (x, z) then obey

    dy/dt = [𝔸 + σ δM(t)] y + σC Σ_α F_α^B − σ f(t),
    y(t) = forced(ω_d t) + Σ_a rows_a(ω_d t) ξ_a(t),        dξ_a/dt = λ_a ξ_a + b_a · Σ_α F_α^B.

The amplitudes ξ move as those of a static model do (see ../kernels.py), and only the rows that read them are
periodic. So every time is computed by itself, however many periods have passed.

    motion.py       the Floquet exponents λ_a, the periodic rows and the forced motion
    moments.py      the means and the covariance, at any time and on the limit cycle
    flows.py        the heat currents and the power, with their means and integrals
    periodic.py     the solver, which takes the points of a batch through these steps
"""

from mbo.methods.eom.floquet.periodic import (
    MARGINAL_GROWTH,
    limit_cycle,
    propagator,
    shifted_histories,
    solve_periodic,
    stability,
)

__all__ = ["MARGINAL_GROWTH", "limit_cycle", "propagator", "shifted_histories", "solve_periodic", "stability"]
