"""The equations of motion (EOM), solved in closed form at any time, or by steps under a protocol.

The quadratures x = (Q, P) feel the force F_α of each bath along the contacts C:

    dx/dt = σ (Mx + C Σ_α F_α)                                  Eq. (A1), where M = diag(V, Ω)
    F_α(t) = F_α^B(t) − ∫₀ᵗ φ_α(t − τ) Cᵀx(τ) dτ                Eq. (A2)
    x(t) = T(t) x(0) + noise                                    Eq. (11), Eq. (12)
    W = ½⟨{δx, δxᵀ}⟩, from a product state at t = 0             Eq. (A10), Eq. (A14), Eq. (A15)
    J_α = −d⟨h_α⟩/dt = ⟨Cᵀx · dF_α/dt⟩                          Eq. (25), Eq. (26)

Memory variables make the motion local in time, and ../embedding writes it as a sum over poles. Moments and
currents never pass through T(t)⁻¹, which the paper's Eq. (14) and Eq. (16) need.

    eom_method.py       the method, whose `solve` picks the solver for the model's time dependence
    static.py           the solver for a model that does not depend on time
    floquet/            the solver for a periodic drive
    stepping/           the solver for a protocol, which takes steps in time
    drive_routes.py     sends a slow drive to stepping/, and any other to floquet/
    unbounded.py        the transient of a model that has no steady state, by static.py or floquet/
    history.py          what every solver reports in time: energies, and NaN for moments that diverge
    kernels.py          how the noise drives the amplitudes of the poles
    convolutions.py     the integrals over the noise
    steady.py           the steady state, which comoving.py keeps accurate along free motions
    transient.py        the way there, with an estimate of its error from slow_noise.py
    exchanges.py        the baths' currents, interaction energies and heats on that way
    real_form.py        conjugate amplitudes as pairs of real numbers, for transient.py and exchanges.py
    kick.py             the way back to the steady state, after the system has been displaced from it
    steady_start.py     the steady state with its correlations, from which a protocol may start
    start_moments.py    the system's own moments in that start, or the reason why there is none
    coefficients.py     the coefficients of the time-local master equation, Eq. (13)

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the inverse mass. Equation
numbers are those of the paper by Tong and others that docs/method.md cites.
"""
