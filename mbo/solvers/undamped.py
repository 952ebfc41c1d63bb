"""Modes that never relax: a dark mode, which no bath touches, or a bound state in a gap of the spectra."""

from dataclasses import dataclass

import numpy as np

from mbo.baths.exponentials import Exponentials
from mbo.baths.spectrum import Spectrum
from mbo.numerics.arrays import Array, ratio
from mbo.solvers.expansion import Expansion, loads
from mbo.solvers.network import Network

DARK = 1e-16  # a mode whose decay rate is less than this share of its frequency is dark


@dataclass(frozen=True)
class Undamped:
    """The lowest such mode's frequency and its largest site, counted from 1. Both are NaN if none exists."""

    frequency: Array
    site: Array
    damping_error: Array  # the relative error of the fitted baths, as the narrow poles feel it

    @classmethod
    def lowest(cls, found: Array, frequencies: Array, shapes: Array, damping_error: Array) -> "Undamped":
        frequencies = np.where(found, frequencies, np.inf)
        which, exists = frequencies.argmin(axis=-1), found.any(axis=-1)
        sites = np.broadcast_to(np.abs(shapes).round(9).argmax(axis=-2), frequencies.shape)
        site = np.take_along_axis(sites, which[..., None], -1)[..., 0] + 1
        return cls(
            np.where(exists, frequencies.min(axis=-1), np.nan), np.where(exists, site, np.nan), damping_error
        )

    def blank(self, values: Array, core: int) -> Array:
        """`values` with NaN wherever a mode never relaxes."""
        exists = np.isfinite(self.frequency)
        missing = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
        return np.where(exists[(..., *[None] * core)], missing, values) if exists.any() else values


def any_fitted(spectra: list[Spectrum]) -> bool:
    return any(term.poles() is None for spectrum in spectra for _, term in spectrum.terms())


def find_undamped(
    network: Network, expansion: Expansion, spectra: list[Spectrum], responses: list[Exponentials]
) -> Undamped:
    """A fit damps a bound state a little. It is known by the exact spectra, which do not."""
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    narrow = (decay < 0.05 * omega) & (expansion.weights > 1e-3)
    mismatch = np.zeros(omega.shape)
    if any_fitted(spectra):
        mismatch = _mismatch(
            loads(network, expansion.probes), spectra, responses, expansion.exponents, narrow
        )
    found = narrow & ((decay < DARK * omega) | (mismatch > 0.9))
    felt = (mismatch * expansion.weights.clip(max=1) * ~found).max(axis=-1)
    return Undamped.lowest(found, omega, expansion.shapes[..., : network.modes, :], felt)


def _mismatch(
    weights: list[Array], spectra: list[Spectrum], responses: list[Exponentials], poles: Array, narrow: Array
) -> Array:
    """How far the fitted damping of each narrow pole is from the exact one, from 0 to about 1."""
    size = np.abs(poles)
    poles = np.where(narrow, poles.real - 1j * np.abs(poles.imag), -1j * size)
    miss = exact_sum = fitted_sum = shift = stray = np.zeros(())
    for load, spectrum, response in zip(weights, spectra, responses):
        exact = load * spectrum.along_frequency().response(-poles.imag)
        fitted = load * response.sine_transform(-poles.imag)
        miss, exact_sum, fitted_sum = (
            miss + np.abs(exact.imag - fitted),
            exact_sum + exact.imag,
            fitted_sum + np.abs(fitted),
        )
        at_pole = response.sum_terms(ratio(1.0, poles[..., None] + response.rates[..., None, :]))
        shift, stray = shift + np.abs(exact), stray + np.abs(load * at_pole - exact)
    # A fit puts poles of its own at a table's edge. They belong to no motion of the exact model.
    return np.asarray(narrow * (stray < 0.1 * shift) * ratio(miss, np.maximum(exact_sum, fitted_sum)))
