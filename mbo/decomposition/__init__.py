"""A bath as sums of exponentials, the paper's Eq. (36), with the response and the noise kept apart:

    φ(t) = Σ_j A_j e^(−γ_j t)               Eq. (20); few terms, which enlarge the equations of motion
    r(t) = Re c(t) = Σ_k R_k e^(−γ_k t)     many terms, which cost little
    c(t) = r(t) − iφ(t)/2

`rational_fit` finds φ for a spectrum without poles, by `vector_fitting` and closest in the model's `focus`.
`thermal` finds a rational form of ω coth(ω/2T), and `residues` the noise of the two.
`prony` shortens that noise.
"""
