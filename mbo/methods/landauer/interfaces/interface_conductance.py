"""Turns the parts of the sum over (k, ω) into the conductance per area, its error and the curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mbo.methods.landauer.interfaces.sampling_density import mode_energy_and_capacity
from mbo.methods.landauer.interfaces.zone_sum import STANDARD_ERRORS, Part
from mbo.numerics.arrays import Array, safe_divide

_SIGNS = np.array([1.0, -1.0])  # the heat that leaves the left half enters the right one


@dataclass(frozen=True, eq=False, kw_only=True)
class InterfaceConductance:
    """The heat that crosses an interface, for each Å² and with ħ = k_B = 1.

    The leading axes are those of the temperatures. A side is the left half or the right one. Errors are
    absolute, and hold three standard errors of the sum plus all that the checks leave in doubt.
    """

    conductance: Array
    """∂flux_side / ∂T_side2, with the axes (..., side, side2). The diagonal is positive."""
    conductance_error: Array
    """The estimated error of `conductance` has the axes (..., side, side2)."""
    flux: Array
    """The heat that leaves each half, with the axes (..., side)."""
    flux_error: Array
    """The estimated error of `flux` has the axes (..., side)."""
    relative_error: Array
    """The tolerance applies to the largest relative error of a conductance or flux, with the axes (...)."""
    unitarity_error: Array
    """The share of the heat by which the points break unitarity, with the axes (...)."""
    self_energy_error: float
    """The mean relative difference between decimation and the Bloch waves, on a subsample."""
    points: int
    """The number of points (k, ω) that were summed."""

    requested_transmission: Array
    """The mean of 𝒯 over k at each frequency that was requested."""
    requested_error: Array
    """The estimated error of `requested_transmission` is not held to the tolerance."""

    frequencies: Array
    """The centres of equal bins, from 0 to above the highest band."""
    transmission: Array
    """The mean of 𝒯 over k and over each bin."""
    transmission_error: Array
    """The estimated error of `transmission` in each bin is not held to the tolerance."""
    modes: Array
    """Each perfect crystal's own mean transmission M, with the axes (side, bin)."""

    curve_temperatures: Array
    """Temperatures in equal ratios, from the T³ law to saturation."""
    curve_conductance: Array
    """The conductance when both halves are at each temperature of the curve."""
    curve_error: Array
    """The estimated error of `curve_conductance` is not held to the tolerance."""
    diffuse_mismatch: Array
    """The conductance along the curve for the transmission M_left M_right / (M_left + M_right)."""
    radiation_limit: Array
    """The conductance for the transmission min(M_left, M_right), which no elastic interface exceeds."""


def combine(parts: Sequence[Part]) -> InterfaceConductance:
    """Average all the parts that `sample` gave for one interface, in the order of their numbers."""
    # The sums at requested frequencies are not stored where there are none.
    parts = [{"requested": np.zeros(0), "requested_variance": np.zeros(0)} | part for part in parts]
    first = parts[0]
    per_area = 1 / (2 * np.pi * float(first["area"]))

    def mean(name: str) -> Array:
        return np.asarray(np.mean([part[name] for part in parts], axis=0))

    def sampling_error(name: str) -> Array:
        return np.asarray(STANDARD_ERRORS * np.sqrt(mean(name) / len(parts)))

    # The last axis of these holds the conductance at the left and at the right temperature, and the flux.
    values, doubt = per_area * mean("mean"), per_area * mean("doubt")
    disagreement = float(mean("disagreement"))
    errors = per_area * sampling_error("variance") + doubt + disagreement * np.abs(values)

    def relative(errors: Array) -> Array:
        return np.where(errors == 0, 0.0, safe_divide(errors, np.abs(values), np.inf)).max(axis=-1)

    edges, (_, left, right) = first["thermal_edges"], mean("thermal_spectra")
    temperatures, classical = first["plotted_temperatures"], bool(first["classical"])
    capacities = per_area * mode_energy_and_capacity((edges[1:] + edges[:-1]) / 2, temperatures, classical)[1]
    return InterfaceConductance(
        conductance=np.outer(_SIGNS, _SIGNS) * values[..., None, :2],
        conductance_error=errors[..., None, :2].repeat(2, axis=-2),
        flux=_SIGNS * values[..., 2:],
        flux_error=errors[..., 2:].repeat(2, axis=-1),
        relative_error=relative(errors),
        unitarity_error=relative(doubt),
        self_energy_error=disagreement,
        points=int(sum(part["points"] for part in parts)),
        requested_transmission=mean("requested"),
        requested_error=sampling_error("requested_variance"),
        frequencies=first["frequencies"],
        transmission=mean("spectra")[0],
        transmission_error=sampling_error("spectra_variance")[0],
        modes=mean("spectra")[1:],
        curve_temperatures=temperatures,
        curve_conductance=per_area * mean("plotted_conductance"),
        curve_error=per_area * sampling_error("plotted_variance"),
        diffuse_mismatch=capacities @ safe_divide(left * right, left + right),
        radiation_limit=capacities @ np.minimum(left, right),
    )
