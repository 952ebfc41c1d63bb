"""A bath as sums of exponentials, the paper's Eq. (36), with the response and the noise kept apart.

    φ(t) = Σ_j A_j e^(−γ_j t)               Eq. (20); few terms, which enlarge the equations of motion
    r(t) = Re c(t) = Σ_k R_k e^(−γ_k t)     many terms, which cost little
    c(t) = r(t) − iφ(t)/2

`responses.with_exponentials` does this for a bath of any kind, in these steps:

1. The response φ comes from the poles of the spectrum. A spectrum that has none is fitted, by `rational_fit`
   if it is scalar and by `lead_fit` if it is a matrix. Both use `vector_fitting` and `passivity`, and `focus`
   tells where the model needs a scalar fit to be closest. An electrode's Green function is fitted once by
   `surface_fit`, and `electrode_poles` then gives the response for any spring.
2. `thermal` finds a rational form of ω coth(ω/2T).
3. `residues` finds the noise r from the poles of those two, and measures the errors.
4. `prony` shortens the noise, if the study asks for that.

`exact_correlation` gives c(t) by quadrature, for comparison.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""
