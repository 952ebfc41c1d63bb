"""The equations of motion, solved in closed form at any time.

    dQ/dt = ΩP,    dP/dt = −VQ − Σ_α F_α                        `Appa1a`, `Appa1b`
    F_α(t) = F_α^B(t) − ∫₀ᵗ φ_α(t − τ) Q(τ) dτ                  `FB`, and together `app_lang`
    x(t) = T(t) x(0) + noise,    χ(t) = T_QP(t)                 `nonlocal`, `tmatirx`, `chi`   ../response
    W = ½⟨{δx, δxᵀ}⟩, from a product state at t = 0             `W`, `appbdotW`, `app_ini`     transient.py
    J_α = −d⟨h_α⟩/dt = ⟨Q · dF_α/dt⟩                            `hatI_boson_def`, `current`    steady.py
    [Γ̃_α Γ_α], [ζ_α ζ̃_α] of the time-local form `local`         `Gamma_contri`, `zetafinal`    coefficients.py

Memory variables make the motion local, ẏ = 𝔸y + noise, and ../response sums exp(𝔸t) over its poles.
Moments and currents never pass through T(t)⁻¹, which the paper's `lammda` and `boandbg` need.
solution.py puts the steps together.
"""
