"""The integral over the frequencies of the baths' noise, on panels that are halved until it has converged."""

from collections.abc import Callable

import numpy as np

from mbo.methods.spectral.langevin import Langevin
from mbo.model.statistics import inverse_thermal_factor
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost
from mbo.numerics.panels import gauss, gauss_error

RULE = gauss(24)
# The first panels span these multiples of the fastest frequency. Beyond the last, the integrand of a Drude
# bath, which falls as 1/ω³, has 1e-10 left.
_OCTAVES = 2.0 ** np.concatenate([np.arange(-18, -3, 3), np.arange(-3, 6), np.arange(6, 19, 2)])
_MOST_HALVINGS = 60  # By then a panel has shrunk below the rounding of its ends.
_SAME_EDGE = 1e-9  # Ends that differ by less than this share would make a panel with nothing in it.
_FIRST_CUT = 1 / 32  # The panel at ω = 0 is cut here, since a sub-ohmic noise is singular at 0.
_NUMBERS_AT_ONCE = 1 << 21  # This bounds the memory of one evaluation.


def noise_spectra(
    equation: Langevin, omega: Array, temperatures: Array, classical: bool
) -> tuple[Array, Array]:
    """Return Φ(ω) with the axes (frequency, inlet, inlet2), and (1 + 2n)/π with (variant, frequency, inlet).

    The `temperatures` have the axes (variant, bath).
    """
    owners = equation.inlets[1]
    densities = np.zeros((len(omega), len(owners), len(owners)))
    for number, bath in enumerate(equation.baths):
        own = np.flatnonzero(owners == number)
        densities[:, own[:, None], own] = bath.self_energy(omega).imag
    inverse = inverse_thermal_factor(omega[:, None], temperatures[:, None, owners], classical)
    return densities, safe_divide(1 / np.pi, inverse)


def first_edges(equation: Langevin, resonances: Array) -> Array:
    """Return the ends of the first panels, which lie on the `resonances` and on the spectra's features."""
    marks = [
        np.ravel(of) for bath in equation.baths for of in (bath.landmarks(), bath.kinks(), bath.band_edges())
    ]
    edges = np.unique(np.concatenate([[0.0], equation.speed * _OCTAVES, resonances, *marks]))
    edges = edges[np.isfinite(edges) & (edges >= 0)]
    return np.asarray(edges[np.append(True, np.diff(edges) > _SAME_EDGE * edges[1:])])


def on_panels(
    density: Callable[[Array], Array], lower: Array, upper: Array, numbers: int
) -> tuple[Array, Array]:
    """Return the integral over each panel and its error, both with the axes (quantity, panel).

    The `density` maps frequencies to values (quantity, frequency), and holds so many `numbers` for each.
    """
    sums = []
    for some in slices_by_cost(len(lower), numbers * RULE.order, _NUMBERS_AT_ONCE):
        nodes = RULE.nodes(lower[some], upper[some])
        values = density(nodes.ravel()).reshape(-1, *nodes.shape)
        sums.append(values @ RULE.sum_and_tail * ((upper - lower)[some, None] / 2))
    joined = np.concatenate(sums, axis=1)
    return joined[..., 0], gauss_error(joined)


def integrate(
    density: Callable[[Array], Array],
    edges: Array,
    scale_of: Callable[[Array], Array],
    tolerance: float,
    most_nodes: float,
    numbers: int,
) -> tuple[Array, Array, Array]:
    """Integrate some quantities over all frequencies.

    Parameters
    ----------
    density, numbers
        The arguments of `on_panels`.
    edges : (edge)
        The rising ends of the first panels.
    scale_of
        Gives the size against which the error of each integral counts, from the integrals so far.
    tolerance, most_nodes
        The work stops at this relative error, or when it has taken so many frequencies.

    Returns
    -------
    integrals, errors : (quantity)
        The errors are absolute. They count the highest of the first panels once more, for all beyond it.
    edges : (edge)
        The ends of the final panels.
    """
    lower, upper = edges[:-1], edges[1:]
    parts, errors = on_panels(density, lower, upper, numbers)
    beyond, spent = np.abs(parts[:, -1]), len(lower) * RULE.order
    for _ in range(_MOST_HALVINGS):
        relative = np.nan_to_num(safe_divide(errors, scale_of(parts.sum(axis=1))[:, None]), posinf=0)
        is_open = relative.sum(axis=1) > tolerance
        affordable = int((most_nodes - spent) // (2 * RULE.order))
        if not is_open.any() or affordable < 1:
            break
        # The best panels are kept, as long as their errors add up to half the tolerance.
        worst = relative[is_open].max(axis=0)
        ranked = np.argsort(worst)
        rough = ranked[np.cumsum(worst[ranked]) > tolerance / 2][-affordable:]
        cuts = np.where(lower[rough] == 0, _FIRST_CUT * upper[rough], (lower[rough] + upper[rough]) / 2)
        halves = np.concatenate([lower[rough], cuts]), np.concatenate([cuts, upper[rough]])
        lower, upper, parts, errors = (
            np.concatenate([np.delete(old, rough, axis=-1), new], axis=-1)
            for old, new in zip(
                (lower, upper, parts, errors), (*halves, *on_panels(density, *halves, numbers))
            )
        )
        spent += 2 * len(rough) * RULE.order
    return parts.sum(axis=1), errors.sum(axis=1) + beyond, np.union1d(lower, upper)
