"""The damped motion of the means, which no temperature enters.

    χ(t) = i⟨[Q(t), Qᵀ(0)]⟩,    χ̂(s) = [V + s²Ω⁻¹ − Σ_α φ̂_α(s)]⁻¹       Eq. (10), from Eq. (A3) and Eq. (A5)
    T(t) = [[χ′Ω⁻¹, χ], [Ω⁻¹χ″Ω⁻¹, Ω⁻¹χ′]]                               Eq. (12), Eq. (A8)      propagator.py

expansion.py writes both as a sum over poles, and undamped.py finds the poles that do not decay.
epochs.py serves free motions that hardly feel any friction.
"""
