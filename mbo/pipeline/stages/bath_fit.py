"""Each bath exact and decomposed, at the first point of the sweep, sampled for a plot."""

import numpy as np

from mbo.baths.correlation import correlation_function
from mbo.numerics.arrays import Array
from mbo.pipeline.layout import SAMPLES
from mbo.pipeline.results import Inputs
from mbo.pipeline.stages.common import read_baths
from mbo.study.model import Model


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    rows, system = [], float(model.site_frequencies.max())
    for bath, batched, temperature, eta in zip(
        read_baths(inputs), model.spectra, model.temperatures, model.couplings
    ):
        spectrum = batched.rearranged(np.squeeze)
        probes = np.union1d(
            system * np.geomspace(1e-6, 1e6, 2400), spectrum.landmarks()[spectrum.landmarks() > 0]
        )
        density = np.nan_to_num(spectrum.spectral_density(probes))
        peak, visible = probes[density.argmax()], probes[density >= 0.05 * density.max()]
        omega = _frequencies(
            max(1.5 * system, min(1.2 * visible[-1], 10 * max(peak, system))), probes, density
        )
        times = np.linspace(0, 25 / peak, SAMPLES + 1)[1:]
        rows.append(
            {
                "sample_frequency": omega,
                "exact_spectrum": spectrum.spectral_density(omega),
                "decomposed_spectrum": bath.response.sine_transform(omega).ravel(),
                "sample_time": times,
                "exact_correlation": correlation_function(spectrum, temperature.item(), peak, times),
                "decomposed_correlation": (bath.noise.at(times) - 0.5j * bath.response.at(times)).ravel(),
                "coupling_trace": np.array(np.trace(eta, axis1=-2, axis2=-1).item()),
            }
        )
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def _frequencies(highest: float, probes: Array, density: Array) -> Array:
    """Samples spread evenly along the curve, so that narrow peaks get their share."""
    omega, values = np.append(0, probes[probes < highest]), np.append(0, density[probes < highest])
    length = omega / highest + np.cumsum(np.abs(np.diff(values, prepend=0))) / (
        np.abs(np.diff(values)).sum() or 1
    )
    return np.asarray(np.interp(np.linspace(0, length[-1], SAMPLES + 1)[1:], length, omega))
