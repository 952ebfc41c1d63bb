"""The equations of motion, solved in closed form at any time.

    dQ/dt = ΩP,    dP/dt = −VQ − Σ_α F_α                        Eq. (A1a), Eq. (A1b)
    F_α(t) = F_α^B(t) − ∫₀ᵗ φ_α(t − τ) Q(τ) dτ                  Eq. (A2), and together Eq. (A6)
    x(t) = T(t) x(0) + noise,    χ(t) = T_QP(t)                 Eq. (11), Eq. (12), Eq. (10)   ../response
    W = ½⟨{δx, δxᵀ}⟩, from a product state at t = 0             Eq. (A14), Eq. (A15), Eq. (A10)     transient.py
    J_α = −d⟨h_α⟩/dt = ⟨Q · dF_α/dt⟩                            Eq. (25), Eq. (26)    steady.py
    [Γ̃_α Γ_α], [ζ_α ζ̃_α] of the time-local form Eq. (13)         Eq. (19), Eq. (22)    coefficients.py

Memory variables make the motion local, ẏ = 𝔸y + noise, and ../response sums exp(𝔸t) over its poles.
Moments and currents never pass through T(t)⁻¹, which the paper's Eq. (14) and Eq. (16) need.
solution.py puts the steps together.
"""
