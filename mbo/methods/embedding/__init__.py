"""The Markovian embedding, which turns baths with memory into further variables of a local equation.

The quadratures x = (Q, P) of a system with H_S = ½ xᵀMx obey the Langevin equation

    dx/dt = σ (Mx + C Σ_α F_α),        F_α(t) = F_α^B(t) − ∫₀ᵗ φ_α(t − τ) Cᵀx(τ) dτ.

Here σ = [[0, 1], [−1, 0]], the columns of C are the *contacts* (an orthonormal basis of the directions that
baths couple to), F_α^B is the noise of bath α, and φ_α is its response. With M = diag(V, Ω) and contacts on Q
alone, these are the paper's Eq. (A1) and Eq. (A2).

If φ_α is a sum of exponentials, each of them becomes a memory variable z, and y = (x, z) obeys

    dy/dt = 𝔸y + σC Σ_α F_α^B.

A loss channel needs no memory. It is the force F_α = F_α^B + CᵀσᵀΓx, whose noise is white.

No temperature enters 𝔸. The upper left block of exp(𝔸t) is the propagator T(t) of Eq. (12), and the QP block
of that is the response function χ(t) of Eq. (10). The EOM, DIF and the response stage share this folder.

    decomposed_model.py   the model, with its baths as sums of exponentials between the contacts
    shared_rates.py       the noises of many temperatures on one set of rates
    memory.py             the memory variables, and the matrix 𝔸
    expansion.py          exp(𝔸t) as a sum over poles
    epochs.py             such sums for free motions that feel next to no friction
    propagator.py         T(t), χ(t) and the susceptibility
    undamped.py           the poles that do not decay, and the errors of those that hardly do
    lifetimes.py          the lifetime of each normal mode, from its pole
    stability.py          the growth rate of the motion, from the eigenvalues of 𝔸
    accuracy.py           a steady state, with bounds on the errors of its currents

A *free motion* is a zero mode, which no spring holds. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the
inverse mass. DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion. Equation
numbers are those of the paper by Tong and others that docs/method.md cites.
"""
