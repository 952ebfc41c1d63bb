"""The local, global and Redfield master equations, which are approximations to compare with the exact answer.

They are no `Method`, since they confirm nothing and never enter the verdict. In all three, bath α adds

    𝒟_α ρ = −Σ_ij K_ij [x_i, x_j ρ] + h.c.

to dρ/dt = −i[H_S, ρ]. That is quadratic, so the moments obey closed equations, with the drift and diffusion

    A = σM + Σ_α 2σ Im K_α,        D = Σ_α σ Re(K_α + K_αᵀ) σᵀ,
    d⟨x⟩/dt = A⟨x⟩,                dW/dt = AW + WAᵀ + D.

Redfield's equation has K = ∫₀^∞ C(s) exp(−σMs) ds, where C(s) = ⟨F(s) F(0)⟩. The global equation keeps only
those of its terms that do not oscillate under H_S. The local equation takes its K from the global equation of
the uncoupled oscillators. A loss channel is Markovian already, and enters all three unchanged.

H_S has no counter-terms. They are of second order in the coupling, so they count as part of the Lamb shift.
The current out of a bath is tr(H_S 𝒟_α ρ).

`generators` builds A and D, and `moment_equations` solves the equations.
"""
