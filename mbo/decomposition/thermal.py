"""A rational form of the thermal factor, ω coth(ω/2T) ≈ K(ω) = k₀ + Σ_k w_k ω² / (ω² + ν_k²).

The exact factor is that sum over all Matsubara frequencies. A rational Gauss rule shortens the sum, so
the first ν_k are Matsubara's and the rest grow geometrically. The count grows only with the logarithm
of the band over the temperature, and one construction serves from T = 0 to the classical limit.

The ν_k are called the *nodes* of K, and the w_k are its *weights*.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbo.numerics.arrays import Array, concatenate, stack
from mbo.numerics.circles import unit_circle
from mbo.numerics.panels import gauss

_BAND_STEP = 4.0  # band edges are rounded to its powers, so that nearby temperatures share a rule
# A node within this share of a rate of the response would give two huge terms that cancel.
_TOO_CLOSE = 8e-3
# The mean over a circle of this relative radius errs by about radius ** nodes, which is rounding.
_CIRCLE_RADIUS, _CIRCLE_NODES = 0.05, 12
_CIRCLE = 1 + _CIRCLE_RADIUS * unit_circle(_CIRCLE_NODES)
_SPARE_NODES = 22  # the search for a rule gives up this far above the estimated count, and takes the best


@dataclass(frozen=True)
class ThermalFactor:
    """The function K(ω) = k₀ + Σ_k w_k ω² / (ω² + ν_k²), for a batch of temperatures."""

    constant: Array  # k₀: (...)
    nodes: Array  # ν_k: (..., node)
    weights: Array  # w_k: (..., node), where 0 is padding

    def avoiding(self, rates: Array) -> "ThermalFactor":
        """Return the same function, with every node that lies on one of `rates` spread over a circle.

        A term of K is analytic in its node, so it equals its mean over a circle around that node.
        """
        gaps = np.abs(self.nodes[..., None, :] - rates[..., None]).min(axis=-2)
        close = (gaps < _TOO_CLOSE * self.nodes) & (self.weights != 0)
        if not close.any():
            return self
        first = (~close).argsort(kind="stable")[..., : close.sum(axis=-1).max()]
        picks = first[..., None] == np.arange(close.shape[-1])  # (circle, node)
        centres = picks @ self.nodes[..., None]
        circles = centres * _CIRCLE
        shares = (picks @ (self.weights * close)[..., None])[..., 0].repeat(_CIRCLE_NODES, -1) / _CIRCLE_NODES
        nodes = concatenate([self.nodes, circles.reshape(shares.shape)])
        return ThermalFactor(self.constant, nodes, concatenate([self.weights * ~close, shares]))


def thermal_factor(
    temperature: Array, low: Array, high: Array, falloff: Array, tolerance: float, classical: bool = False
) -> ThermalFactor:
    """Return a K(ω) that equals ω coth(ω/2T) to the relative `tolerance` for low < ω < high.

    Outside that range the error may grow as (low/ω)² and as (ω/high)^falloff, since the spectrum makes up for
    it. The four arrays broadcast to the batch of the result. If `classical`, K is 2T.
    """
    if classical:
        return ThermalFactor(2 * temperature, np.ones(1), np.zeros(1))
    # Colder than this, K is that of T = 0 within the tolerance.
    temperature = np.maximum(temperature, low * np.sqrt(tolerance) / 20)
    matsubara = 2 * np.pi * temperature
    bottom = np.maximum(np.floor(np.log(low / matsubara) / np.log(_BAND_STEP)), 0)
    top = np.maximum(np.ceil(np.log(high / matsubara) / np.log(_BAND_STEP)), 0)
    keys = stack([bottom, top, falloff])
    distinct: dict[tuple[float, ...], int] = {}
    index = np.array([distinct.setdefault(tuple(key), len(distinct)) for key in keys.reshape(-1, 3).tolist()])
    rules = [_matsubara_rule(_BAND_STEP**a, _BAND_STEP**b, power, tolerance) for a, b, power in distinct]
    shape = (len(rules), max(len(nodes) for nodes, _ in rules))
    all_nodes, all_weights = np.ones(shape), np.zeros(shape)
    for row, (nodes, weights) in enumerate(rules):
        all_nodes[row, : len(nodes)], all_weights[row, : len(nodes)] = nodes, weights
    index = index.reshape(keys.shape[:-1])
    nodes, weights = matsubara[..., None] * all_nodes[index], 4 * temperature[..., None] * all_weights[index]
    return ThermalFactor(2 * temperature, nodes, weights)


@lru_cache(maxsize=512)
def _matsubara_rule(low: float, high: float, falloff: float, tolerance: float) -> tuple[Array, Array]:
    """Return ν_k and w_k such that πx coth πx ≈ 1 + 2 Σ_k w_k x² / (x² + ν_k²), where x = ω / 2πT."""
    end = 3 * high * tolerance ** (-1 / falloff)
    x = np.geomspace(0.05, end, int(10 * np.log(20 * end)))
    allowed = tolerance * np.maximum(1, (low / x) ** 2) * np.maximum(1, (x / high) ** falloff)
    exact = np.pi * x / np.tanh(np.pi * x)
    # Zolotarev's estimate of the nodes needed for each e-fold of x. Below x ≈ 1 the sum is already discrete.
    per_e_fold = np.log(4 / np.minimum(0.3, allowed)) / np.pi**2 * x / np.hypot(x, 3)
    needed = np.cumsum(per_e_fold) * np.log(x[1] / x[0])
    frequencies, multiplicities = _matsubara_measure(30 * end)
    best = (np.inf, x[:0], x[:0])
    for count in range(int(needed[-1]) + 2, int(needed[-1]) + _SPARE_NODES, 2):
        matched = np.interp((np.arange(count) + 0.5) / count * needed[-1], needed, x)
        nodes = _gauss_nodes(frequencies, multiplicities, matched)
        terms = 2 * x[:, None] ** 2 / (x[:, None] ** 2 + nodes**2) / (exact * allowed)[:, None]
        target = (exact - 1) / (exact * allowed)
        norms = np.linalg.norm(terms, axis=0)
        basis, triangle = np.linalg.qr(terms / norms)
        weights = np.linalg.solve(triangle, basis.T @ target) / norms
        miss = np.abs(terms @ weights - target).max()
        best = min(best, (miss, nodes, weights), key=lambda trial: trial[0])
        if miss <= 1:
            break
    return best[1:]


def _matsubara_measure(end: float) -> tuple[Array, Array]:
    """Return ascending points and their weights, which give Σ_{n ≥ 1} f(n) for f(n) = 1/(n² + x²).

    A smooth window hands the sum over to an integral, which by Poisson's formula is exact to rounding.
    """
    from scipy.special import erfc

    # The window ½ erfc((n − 14) / 2) falls from 1 to 0, within rounding, between n = 1 and n = 28.
    integers, rule = np.arange(1.0, 28), gauss(14)
    edges = np.concatenate([[1, 5, 9, 13, 17, 22], np.geomspace(28, end + 84, int(np.log(end + 84)) - 1)])
    continuum = rule.nodes(edges[:-1], edges[1:]).ravel()
    shares = rule.node_weights(edges[:-1], edges[1:]).ravel() * erfc((14 - continuum) / 2) / 2
    # One last point stands for the integral beyond the last edge.
    points = np.concatenate([integers, continuum, [np.sqrt(3) * edges[-1]]])
    weights = np.concatenate([erfc((integers - 14) / 2) / 2, shares, [3 * edges[-1]]])
    order = np.argsort(points)
    return points[order], weights[order]


def _gauss_nodes(points: Array, weights: Array, matched: Array) -> Array:
    """Return the nodes of the Gauss rule that is exact for 1/(n² + x²) and its slope at each `matched` x."""
    from scipy.linalg import lapack

    columns = np.sqrt(weights)[:, None] / (points[:, None] ** 2 + matched**2)
    basis = np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0]
    # Jacobi's SVD keeps the small values accurate, though they span fifteen decades.
    values, _, _, scaling, _, _ = lapack.dgejsv(points[:, None] * basis, joba=2, jobu=3, jobv=3)
    return np.sort(values * scaling[0] / scaling[1])
