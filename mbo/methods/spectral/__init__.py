"""The spectral method, which follows a time-dependent model with the noise of the baths' exact spectra.

The quadratures x and the memory variables z of the baths' responses make up y = (x, z), which obeys

    dy/dt = 𝔸(t) y − σf(t) + Σ_α λ_α(t) σ F_α^B(t).

Here λ_α is the switch of bath α, and F_α^B is its noise. With the propagator U(t, τ) of 𝔸, the response to
one frequency of that noise, and the covariance, are

    Y_α(ω, t) = ∫₀ᵗ U(t, τ) λ_α(τ) σ exp(iω(t − τ)) dτ,
    W(t) = U W(0) Uᵀ + Σ_α ∫₀^∞ dω/π Re[Y_α Φ_α(ω) (1 + 2n_α) Y_α†] + ∫₀ᵗ U D Uᵀ dτ,

where D is the diffusion of the loss channels. A start from the steady state begins with the stationary
response Y = (−iω − 𝔸)⁻¹ λσ in place of 0. On a limit cycle Y repeats, which is a linear equation for each ω.

The method checks the equations of motion (EOM). It shares with them the exponentials of the responses, but
neither those of the noise nor any code that steps in time.

    langevin.py          the equation above, for one model of a batch
    passages.py          U and Y over a span of time
    itinerary.py         the passages that lead to each time, and round a cycle
    noise_integral.py    the integral over frequency
    cycle_flows.py       the currents and the power of a limit cycle
    spectral_method.py   the moments and their errors
"""
