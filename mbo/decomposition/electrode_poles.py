"""The poles of an electrode's self-energy, which follow from those of its surface without a further fit.

With h(ω) = √κ g √κ = Σ_j H_j / (γ_j − iω), the self-energy is Σ = √κ (1 + h)⁻¹ h √κ. The factor in the middle
is the response y of the linear system

    dz_j/dt = −γ_j z_j + u − y,        y = Σ_j H_j z_j,

to the input u. So the rates of Σ are the eigenvalues of that system.
"""

import numpy as np

from mbo.decomposition.lead_fit import in_parts
from mbo.decomposition.vector_fitting import Fit
from mbo.model.electrode import Surface
from mbo.model.exponentials import Exponentials, paired, partners
from mbo.numerics.arrays import Array, max_abs, outer, safe_divide

# Rounding splits the rates that symmetry makes equal by less than this share of the top of the bands.
_SAME_RATE = 1e-11
_ABSENT = 1e-13  # An amplitude below this share of the largest is the rounding of a zero.
_CHECKED = np.linspace(0, 1.2, 240)  # the frequencies at which the sum is checked, in units of that top


def electrode_poles(surface: Surface, springs: Array) -> Fit:
    """Return Σ(ω) for the springs (3,) along the surface's axes, as a sum of poles.

    The amplitudes have the axes (part, term), for the matrices of `part_couplings` in the surface's axes.
    The error is that of rounding, and the poles' tails above the bands. The surface has its own checks.
    """
    poles, roots = surface.poles, outer(np.sqrt(springs), np.sqrt(springs))
    # A conjugate pair z, z* is held as Re z ± Im z, so that the matrix is real and the pairs stay exact.
    fading = (
        np.diag(poles.rates.real) + poles.rates.imag[:, None] * np.eye(poles.count)[partners(poles.rates)]
    )
    outputs = ((poles.amplitudes.real - poles.amplitudes.imag) * roots[..., None]).mT.reshape(3, -1)
    inputs = np.tile(np.eye(3), (poles.count, 1))
    eigenvalues, vectors = np.linalg.eig(np.kron(fading, np.eye(3)) + inputs @ outputs)
    residues = (outputs @ vectors)[:, None] * np.linalg.solve(vectors, inputs).T * roots[..., None]

    # Equal rates become one term. Rounding may have split a double real rate into a conjugate pair.
    near = _SAME_RATE * surface.top
    eigenvalues = np.where(np.abs(eigenvalues.imag) < near, eigenvalues.real, eigenvalues).astype(complex)
    upper = eigenvalues[eigenvalues.imag >= 0]
    upper = upper[~np.tril(np.abs(upper[:, None] - upper) < near, -1).any(axis=1)]
    rates = paired(np.concatenate([upper, upper[upper.imag > 0].conj()]))
    amplitudes = residues @ np.eye(len(rates))[np.abs(eigenvalues[:, None] - rates).argmin(axis=1)]
    amplitudes = (amplitudes + amplitudes.swapaxes(0, 1)) / 2
    amplitudes = (amplitudes + amplitudes[..., partners(rates)].conj()) / 2

    omega = _CHECKED * surface.top
    exact = np.moveaxis(surface.self_energy(springs, omega), 0, -1)
    misses = np.abs(Exponentials(rates, amplitudes).laplace(-1j * omega) - exact)
    # At a bound state Σ diverges and G vanishes, so where Σ exceeds the springs the error of 1/Σ counts.
    sizes = safe_divide(np.abs(exact).max(axis=(0, 1)), springs.max()).clip(1)
    error = max_abs(misses / sizes**2, 3)
    parts = in_parts(amplitudes[np.triu_indices(3)], 3)
    parts = np.where(np.abs(parts) > _ABSENT * max_abs(parts, 2), parts, 0)
    return Fit(Exponentials(rates, parts), float(error), float(exact.imag.max()))
