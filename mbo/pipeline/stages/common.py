"""What the stages that start from a decomposition share."""

from collections.abc import Iterator

import numpy as np

from mbo.baths.exponentials import Decomposition, Exponentials
from mbo.numerics.arrays import Array, largest, ratio, stack
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.solvers.accuracy import current_bounds
from mbo.solvers.thermodynamics import in_equilibrium
from mbo.solvers.undamped import Undamped
from mbo.study.model import Model
from mbo.study.regions import whole


def read_baths(inputs: Inputs) -> list[Decomposition]:
    leading = len(inputs.model.shape)

    def read(name: str) -> list[Array]:
        return [
            _without_repeats(values, leading)
            for values in np.moveaxis(inputs.read("decomposition", name), leading, 0)
        ]

    responses, noises = (
        map(_exponentials, read(f"{part}_rate"), read(f"{part}_amplitude")) for part in ("response", "noise")
    )
    columns = zip(responses, noises, read("response_error"), read("noise_error"), read("spectrum_peak"))
    return [
        Decomposition(response, noise, first * peak, second * peak, peak)
        for response, noise, first, second, peak in columns
    ]


def _without_repeats(values: Array, leading: int) -> Array:
    """Length 1 along each swept name that this bath does not depend on, so that its work is shared."""
    values = np.nan_to_num(values)
    for axis in range(leading):
        if values.shape[axis] > 1 and (values == (first := values.take([0], axis))).all():
            values = first
    return values


def _exponentials(rates: Array, amplitudes: Array) -> Exponentials:
    count = max(1, int(np.count_nonzero(rates, axis=-1).max()))
    rates, amplitudes = rates[..., :count], amplitudes[..., :count]
    spare = largest(rates)[..., None]
    return Exponentials(np.where(rates == 0, np.where(spare == 0, 1, spare), rates), amplitudes)


def relative_response_error(baths: list[Decomposition]) -> Array:
    return np.asarray(stack([ratio(bath.response_error, bath.peak) for bath in baths]).max(axis=-1))


def steady_variables(
    model: Model, baths: list[Decomposition], currents: Array, covariance: Array, undamped: Undamped
) -> dict[str, Array]:
    floor, fit_error = current_bounds(model.network, model.site_frequencies, model.temperatures, baths)
    return {
        "steady_current": currents,
        "steady_covariance": undamped.blank(covariance, 2),
        "current_floor": floor,
        "current_fit_error": fit_error,
        "undamped_frequency": undamped.frequency,
        "undamped_mode": undamped.site,
        "damping_error": undamped.damping_error,
    }


def driven(result: Result) -> Array:
    """Where the baths differ in temperature."""
    study = result.layout.study
    return ~in_equilibrium(stack(Model(study, whole(study.shape)).temperatures))


def steady_warnings(result: Result) -> Iterator[str]:
    study = result.layout.study
    unit = study.suffix(study.units["energy"].label)
    frequency = everywhere(result, "undamped_frequency")
    for index, place in first_of(result, np.isfinite(frequency)):
        yield (
            f"A mode never relaxes{place}: "
            f"it has the frequency {frequency[index]:.4g}{unit} and is largest on mode "
            f"{everywhere(result, 'undamped_mode')[index]:.0f}. It is a dark mode, all but dark, "
            "or a bound state in a gap of the spectra. The steady "
            "state then depends on the initial one, so the steady covariance is NaN. "
            "Currents and transients hold."
        )
    error = everywhere(result, "damping_error")
    for index, place in first_of(result, error > 0.01):
        yield (
            f"The fitted spectra are off by {error[index]:.0%} at a narrow resonance{place}. Its decay, and "
            "its share of the steady covariance, may be off by as much."
        )
    bound = everywhere(result, "current_floor") + everywhere(result, "current_fit_error")
    for _, place in first_of(
        result, driven(result) & (bound > 0.01 * largest(everywhere(result, "steady_current")))
    ):
        yield (
            f"The steady current of EOM and DIF may be off by over 1%{place}: "
            "it lies near or below their floor or the "
            "error of the fit (current_floor, current_fit_error). Take it from the landauer stage, "
            "which has neither."
        )
