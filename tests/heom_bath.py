"""The paper's bath for QuTiP's HEOM solver, which gives NaN for an overdamped Brownian spectrum."""


def overdamped_environment(coupling, temperature, pade_terms, tag=None):
    """With frequency 1 and damping 4 it is the difference of two Drude terms, with the rates 2 ∓ √3."""
    import qutip
    from qutip.core.environment import CFExponent

    slow, fast, exponents = 2 - 3**0.5, 2 + 3**0.5, []
    for rate, sign in ((slow, 1), (fast, -1)):
        drude = qutip.DrudeLorentzEnvironment(
            temperature, sign * 2 * coupling / ((fast**2 - slow**2) * rate), rate
        )
        pade, remainder = drude.approximate("pade", Nk=pade_terms, compute_delta=True, tag=tag)
        # This puts the Padé form in place of the exact cotangent on the Drude pole.
        exponents += [*pade.exponents, CFExponent("R", remainder.real * rate, rate, tag=tag)]
    return qutip.ExponentialBosonicEnvironment(exponents=exponents, T=temperature, tag=tag)
