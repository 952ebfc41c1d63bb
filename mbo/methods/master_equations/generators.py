"""The drift and the diffusion of each master equation. The package's header has the equations."""

from dataclasses import dataclass

import numpy as np

from mbo.model import Model
from mbo.model.bath import Bath
from mbo.model.hamiltonian import MARGINAL_STIFFNESS, LocalMatrix
from mbo.model.loss import LossChannel
from mbo.model.statistics import inverse_thermal_factor
from mbo.numerics.arrays import Array, diagonal, diagonal_matrix, outer, safe_divide, stack, symplectic_form

KINDS = ("local", "global", "redfield")
# Frequencies that differ by less than this share of the highest are one level. It is well above the rounding
# of an eigenvalue, and a beat this slow would outlast any damping that can be resolved.
_DEGENERATE = 1e-12


@dataclass(frozen=True)
class Generator:
    """One master equation, as it acts on the moments.

    Attributes
    ----------
    hamiltonian : (..., 2n, 2n)
        The matrix M of H_S, without the counter-terms.
    drifts, diffusions : (..., bath, 2n, 2n)
        What each bath adds to A and to D, as energies.
    is_defined : (...)
        Whether the equation has a meaning. Elsewhere the matrices are finite stand-ins.
    """

    hamiltonian: Array
    drifts: Array
    diffusions: Array
    is_defined: Array

    @property
    def drift(self) -> Array:
        """The whole drift A, with the axes (..., 2n, 2n)."""
        sigma = symplectic_form(self.hamiltonian.shape[-1] // 2)
        return np.asarray(sigma @ self.hamiltonian + self.drifts.sum(axis=-3))

    @property
    def diffusion(self) -> Array:
        """The whole diffusion D, with the axes (..., 2n, 2n)."""
        return np.asarray(self.diffusions.sum(axis=-3))


@dataclass(frozen=True)
class _NormalModes:
    """The expansion exp(σMt) = shapes · exp(−i frequencies t) · amplitudes, for a positive M.

    The 2n frequencies ascend. The upper half belongs to the operators b_a, and the lower half to the b_a†.
    """

    frequencies: Array
    shapes: Array
    amplitudes: Array

    @classmethod
    def of(cls, matrix: Array) -> "_NormalModes":
        # With M = LLᵀ, the motion of Lᵀx has a Hermitian generator, whose eigenvectors are always complete.
        root = np.linalg.cholesky(matrix)
        frequencies, vectors = np.linalg.eigh(1j * root.mT @ symplectic_form(matrix.shape[-1] // 2) @ root)
        return cls(frequencies, np.linalg.solve(root.mT, vectors), vectors.conj().mT @ root.mT)

    @property
    def share_a_level(self) -> Array:
        """Tell which pairs of frequencies are equal, with the axes (..., 2n, 2n)."""
        gaps = np.diff(self.frequencies, prepend=-np.inf)
        level = np.cumsum(gaps > _DEGENERATE * self.frequencies[..., -1:], axis=-1)
        return np.asarray(level[..., :, None] == level[..., None, :])


def has_normal_modes(model: Model, kind: str) -> Array:
    """Tell at each point whether the modes in which an equation is written all have positive frequencies.

    Loss channels need no normal modes, so a model that has no other baths always passes.
    """
    if all(isinstance(bath, LossChannel) for bath in model.baths):
        return np.array(True)
    return _is_positive(_unperturbed(model, kind))


def generator_of(model: Model, kind: str, lamb_shift: bool) -> Generator:
    """Return one master equation of a static quantum model.

    Parameters
    ----------
    model
        The model. Only Redfield's equation with the Lamb shift needs its baths to be decomposed.
    kind
        One of `KINDS`.
    lamb_shift
        Whether to keep the principal values and the counter-terms.
    """
    size, sigma = 2 * model.modes, symplectic_form(model.modes)
    unperturbed = _unperturbed(model, kind)
    modes = _NormalModes.of(np.where(_is_positive(unperturbed)[..., None, None], unperturbed, np.eye(size)))
    is_secular = kind != "redfield"
    drifts, diffusions = [], []
    for bath in model.baths:
        kernel = _kernel(bath, modes, lamb_shift, is_secular)
        drift, diffusion = (
            LocalMatrix(bath.support, matrix).dense(size)
            for matrix in (bath.markovian_drift(), bath.markovian_diffusion())
        )
        drifts.append(drift + 2 * sigma @ kernel.imag)
        diffusions.append(diffusion + sigma @ (kernel + kernel.mT).real @ sigma.T)
    is_defined = has_normal_modes(model, kind)
    if lamb_shift and not is_secular:  # the principal value of the noise diverges without a cutoff
        is_defined = is_defined & ~model.has_quantum_white_noise
    return Generator(model.system.matrix, stack(drifts, -3), stack(diffusions, -3), is_defined)


def _unperturbed(model: Model, kind: str) -> Array:
    """Return the M whose normal modes the baths act on. In the local equation each mode is on its own."""
    matrix = model.system.matrix
    if kind != "local":
        return matrix
    # A mode that no bath with memory touches needs no rate, so a positive frequency can stand in.
    is_touched = np.zeros(model.modes, bool)
    for bath in model.baths:
        is_touched[bath.support % model.modes] |= not isinstance(bath, LossChannel)
    stand_in = diagonal_matrix(np.tile(model.system.site_frequencies * ~is_touched, 2))
    return np.asarray(matrix * np.tile(np.diag(is_touched), (2, 2)) + stand_in)


def _is_positive(matrix: Array) -> Array:
    scale = safe_divide(1.0, np.sqrt(np.abs(diagonal(matrix))), 1.0)
    return np.asarray(np.linalg.eigvalsh(matrix * outer(scale, scale))[..., 0] > MARGINAL_STIFFNESS)


def _kernel(bath: Bath, modes: _NormalModes, lamb_shift: bool, is_secular: bool) -> Array:
    """Return a bath's complex matrix K, with the axes (..., 2n, 2n)."""
    size = modes.frequencies.shape[-1]
    if isinstance(bath, LossChannel):
        return np.zeros((size, size), complex)
    transform = _half_transform(bath, modes.frequencies[..., size // 2 :], lamb_shift, is_secular)
    forces = np.einsum("...kij,...jk->...ik", transform, modes.shapes[..., bath.support, :])
    between_modes = modes.shapes[..., bath.support, :].conj().mT @ forces
    if is_secular:  # whole levels are kept, so the basis that was chosen within a level does not matter
        between_modes = between_modes * modes.share_a_level
    return np.asarray(modes.amplitudes.conj().mT @ between_modes @ modes.amplitudes)


def _half_transform(bath: Bath, omega: Array, lamb_shift: bool, is_secular: bool) -> Array:
    """Return ∫₀^∞ C(s) exp(iωs) ds = N(ω) − iΣ(ω)/2, with the axes (..., 2n, site, site2).

    It is given at −ω and then at ω, in ascending order. N is the transform of the symmetrised noise, and its
    real part is Φ (n + ½). The Lamb shift is made of Re Σ and Im N, but Im N cancels in a secular equation.
    """
    self_energy = bath.self_energy(omega)
    thermal = 1 / inverse_thermal_factor(omega, bath.temperature[..., None], classical=False)
    noise = self_energy.imag * thermal[..., None, None] / 2
    if not lamb_shift:
        self_energy = 1j * self_energy.imag
    elif bath.counterterm:
        self_energy = self_energy - bath.counterterm_matrix()[..., None, :, :]
    if lamb_shift and not is_secular:
        noise = noise + 1j * _noise_principal_value(bath, omega)
    absorption, emission = noise.conj() - 0.5j * self_energy.conj(), noise - 0.5j * self_energy
    return np.concatenate([absorption[..., ::-1, :, :], emission], axis=-3)


def _noise_principal_value(bath: Bath, omega: Array) -> Array:
    """Return Im N(ω), with the axes (..., node, site, site2), from the bath's sums of exponentials."""
    total = np.zeros(())
    for part in bath.exponentials:
        rates, amplitudes = (
            values[..., None, :]
            for values in (part.decomposition.noise.rates, part.decomposition.noise.amplitudes)
        )
        sine_transform = (amplitudes * omega[..., None] / (rates**2 + omega[..., None] ** 2)).sum(axis=-1)
        total = total + sine_transform.real[..., None, None] * part.coupling[..., None, :, :]
    return total
