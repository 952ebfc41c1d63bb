"""Each bath exact and decomposed, at the first point of the sweep, sampled for a plot."""

import numpy as np

from mbo.decomposition.exact_correlation import correlation_function
from mbo.numerics.arrays import Array, ratio
from mbo.results.reading import Inputs
from mbo.results.variables import Dimension, complex_pair, one, reserved
from mbo.stages.declaration import Cost, Stage
from mbo.stages.decomposition import read_decomposed, scalar
from mbo.study.study import Study

_SAMPLES = 400


def compute(inputs: Inputs) -> dict[str, Array]:
    model = read_decomposed(inputs)
    rows, system = [], float(model.system.site_frequencies.max())
    for bath in scalar(model.baths):
        spectrum, fit = bath.spectrum.rearranged(np.squeeze), bath.exponentials[0].decomposition
        probes = np.union1d(
            system * np.geomspace(1e-6, 1e6, 2400), spectrum.landmarks()[spectrum.landmarks() > 0]
        )
        density = np.nan_to_num(spectrum.spectral_density(probes))
        peak, visible = probes[density.argmax()], probes[density >= 0.05 * density.max()]
        peak = system if fit.friction.any() else peak  # white friction has none
        omega = _frequencies(
            max(1.5 * system, min(1.2 * visible[-1], 10 * max(peak, system))), probes, density
        )
        times = np.linspace(0, 25 / peak, _SAMPLES + 1)[1:]
        if fit.friction.any():  # past t = 0, only Re c = −π T² / sinh²(πTt) is left of white noise
            x = np.pi * bath.temperature.item() * times
            exact = (
                -fit.friction.item()
                * (not model.classical)
                * ratio(x, np.sinh(x.clip(max=300)), 1.0) ** 2
                / (np.pi * times**2)
                + 0j
            )
        else:
            exact = correlation_function(spectrum, bath.temperature.item(), peak, times, model.classical)
        rows.append(
            {
                "sample_frequency": omega,
                "exact_spectrum": spectrum.spectral_density(omega),
                "decomposed_spectrum": (fit.response.sine_transform(omega) + fit.friction * omega).ravel(),
                "sample_time": times,
                "exact_correlation": exact,
                "decomposed_correlation": (fit.noise.at(times) - 0.5j * fit.response.at(times)).ravel(),
                "coupling_trace": np.array(np.trace(bath.coupling, axis1=-2, axis2=-1).item()),
            }
        )
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def _frequencies(highest: float, probes: Array, density: Array) -> Array:
    """Samples spread evenly along the curve, so that narrow peaks get their share."""
    omega, values = np.append(0, probes[probes < highest]), np.append(0, density[probes < highest])
    length = omega / highest + np.cumsum(np.abs(np.diff(values, prepend=0))) / (
        np.abs(np.diff(values)).sum() or 1
    )
    return np.asarray(np.interp(np.linspace(0, length[-1], _SAMPLES + 1)[1:], length, omega))


def _none(study: Study) -> set[str]:
    return set()


STAGE = Stage(
    reads=("model", "decomposition"),
    variables=reserved(
        one("sample_frequency", "bath sample", "energy", "frequency of a sample", swept=_none),
        one("exact_spectrum", "bath sample", "number", "exact s(omega)", swept=_none),
        one("decomposed_spectrum", "bath sample", "number", "decomposed s(omega)", swept=_none),
        one("sample_time", "bath sample", "time", "time of a sample", swept=_none),
        complex_pair(
            "exact_correlation", "bath sample", "energy", "exact c(t) per unit coupling", swept=_none
        ),
        complex_pair(
            "decomposed_correlation",
            "bath sample",
            "energy",
            "decomposed c(t) per unit coupling",
            swept=_none,
        ),
        one("coupling_trace", "bath", "energy", "trace of the coupling", swept=_none),
    ),
    dimensions={"sample": Dimension(size=_SAMPLES)},
    cost=lambda size, block: Cost(0.1 * size.baths, 5e7),
    compute=compute,
    first_point_only=True,
    large_matrices=False,
)
