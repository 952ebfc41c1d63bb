"""The discrete imaginary-frequency method (DIF), which finds the steady C(t) = ⟨Q(t) Qᵀ(0)⟩.

    C″ = −ΩVC − Ω Σ_α X_α + Ω Σ_α φ_α ∗ C                          Eq. (37)
    X_α(t) = 2 Im ∫₀^∞ c_αᵀ(t + τ) Cᵀ(τ) dτ                         Eq. (39)
    C̃(ω) = χ̃(ω) Ω⁻¹ [C′(0) − iω C(0) − Ω X̃(ω)]                      Eqs. (34) and (38)
    J_α = +2 Im ∫₀^∞ tr[ċ_α C] dτ = tr[X_α′(0) − φ_α(0) S(0)]       Eqs. (30), (32) and (42)

When c_α(t) is a sum of exponentials, Eq. (36), X_α needs the transform of C only at their rates, Eq. (40).
Those are the discrete imaginary frequencies. The sign of J_α is the reverse of the paper's, to match
Eq. (25). With C = S − iχ/2, the paper leaves S(0) and S′(0) open. We find them from stationarity, so that
DIF owes nothing to the EOM.

`dif_method` is the way in, and `correlation` evaluates these equations. `closure` poses and solves the linear
system for S, and `schur` solves a large one faster. `soft` takes out free motions, and `unit_sources` serves
long sweeps.

A *free motion* is a zero mode, which no spring holds. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the
inverse mass. EOM stands for the equations of motion. Equation numbers are those of the paper by Tong and
others that docs/method.md cites.
"""
