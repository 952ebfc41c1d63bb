"""The dataset `bath_fit`: each bath exact and decomposed at the sweep's first point, sampled for a plot.

Variables
---------
sample_frequency
    The frequencies at which the spectra are sampled.
exact_spectrum
    The bath's spectrum s(ω), as the study states it.
decomposed_spectrum
    The spectrum that the decomposition gives.
sample_time
    The times at which the correlation functions are sampled.
exact_correlation
    The bath's exact correlation function c(t), per unit coupling.
decomposed_correlation
    The correlation function that the decomposition gives, per unit coupling.
coupling_trace
    The trace of the bath's coupling. It is the factor that takes these curves to tr Φ and tr c.

Dimensions
----------
sample
    The samples of a curve.
"""

import numpy as np

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.variables import Dimension, amended, complex_pair, declare, unswept
from mbo.decomposition.exact_correlation import correlation_function
from mbo.model.bath import Bath, ScalarBath
from mbo.model.electrode import Electrode
from mbo.model.leads.lead import Lead
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, safe_divide

_SAMPLES = 400


def _compute(inputs: Inputs) -> dict[str, Array]:
    model = read_decomposed(inputs)
    system = float(model.system.site_frequencies.max())
    rows = [_of_a_bath(bath, system, model.classical) for bath in model.baths]
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def _of_a_bath(bath: Bath, system: float, classical: bool) -> dict[str, Array]:
    """Sample a bath of any kind. A loss channel has no spectrum, and gets NaN."""
    if isinstance(bath, LossChannel):
        missing = np.full(_SAMPLES, np.nan)
        return (
            dict.fromkeys(
                ("sample_frequency", "exact_spectrum", "decomposed_spectrum", "sample_time"), missing
            )
            | dict.fromkeys(("exact_correlation", "decomposed_correlation"), missing * (1 + 1j))
            | {"coupling_trace": np.array(np.nan)}
        )
    return (
        _of_a_matrix(bath) if isinstance(bath, Lead | Electrode) else _of_a_spectrum(bath, system, classical)
    )


def _of_a_spectrum(bath: Bath, system: float, classical: bool) -> dict[str, Array]:
    """Sample a scalar bath over the range that shows both its peak and the `system`'s highest frequency."""
    assert isinstance(bath, ScalarBath)
    spectrum, fit = bath.spectrum.rearranged(np.squeeze), bath.exponentials[0].decomposition
    grid = np.union1d(system * np.geomspace(1e-6, 1e6, 2400), spectrum.landmarks()[spectrum.landmarks() > 0])
    density = np.nan_to_num(spectrum.spectral_density(grid))
    peak, visible = grid[density.argmax()], grid[density >= 0.05 * density.max()]
    peak = system if fit.friction.any() else peak  # white friction has none
    omega = _frequencies(max(1.5 * system, min(1.2 * visible[-1], 10 * max(peak, system))), grid, density)
    times = np.linspace(0, 25 / peak, _SAMPLES + 1)[1:]
    if fit.friction.any():  # past t = 0, only Re c = −π T² / sinh²(πTt) is left of white noise
        x = np.pi * bath.temperature.item() * times
        shape = safe_divide(x, np.sinh(x.clip(max=300)), 1.0) ** 2 / (np.pi * times**2)
        exact = -fit.friction.item() * (not classical) * shape + 0j
    else:
        exact = correlation_function(spectrum, bath.temperature.item(), peak, times, classical)
    return {
        "sample_frequency": omega,
        "exact_spectrum": spectrum.spectral_density(omega),
        "decomposed_spectrum": (fit.response.sine_transform(omega) + fit.friction * omega).ravel(),
        "sample_time": times,
        "exact_correlation": exact,
        "decomposed_correlation": (fit.noise.at(times) - 0.5j * fit.response.at(times)).ravel(),
        "coupling_trace": _trace(bath.coupling),
    }


def _of_a_matrix(bath: Lead | Electrode) -> dict[str, Array]:
    """Sample the trace of a matrix spectrum, over that of its Σ(0). The exact c(t) is left out."""
    top = bath.surface.top if isinstance(bath, Electrode) and bath.surface else bath.band_edges()[-1]
    size = np.array(_trace(bath.static_self_energy()) or 1.0)  # a spring of 0 gives zeros
    omega, times = (np.linspace(0, end, _SAMPLES + 1)[1:] for end in (1.2 * top, 50 / top))
    parts = [(_trace(part.coupling) / size, part.decomposition) for part in bath.exponentials]
    correlations = (share * (fit.noise.at(times) - 0.5j * fit.response.at(times)) for share, fit in parts)
    return {
        "sample_frequency": omega,
        "exact_spectrum": np.trace(bath.self_energy(omega).imag, axis1=-2, axis2=-1).ravel() / size,
        "decomposed_spectrum": np.ravel(
            sum(share * fit.response.sine_transform(omega) for share, fit in parts)
        ),
        "sample_time": times,
        "exact_correlation": np.full(_SAMPLES, complex(np.nan, np.nan)),
        "decomposed_correlation": np.ravel(sum(correlations)),
        "coupling_trace": size,
    }


def _trace(matrix: Array) -> Array:
    return np.array(np.trace(matrix, axis1=-2, axis2=-1).item())


def _frequencies(highest: float, grid: Array, density: Array) -> Array:
    """Return frequencies spread evenly along the curve, so that narrow peaks get their share."""
    omega, values = np.append(0, grid[grid < highest]), np.append(0, density[grid < highest])
    length = omega / highest + np.cumsum(np.abs(np.diff(values, prepend=0))) / (
        np.abs(np.diff(values)).sum() or 1
    )
    return np.asarray(np.interp(np.linspace(0, length[-1], _SAMPLES + 1)[1:], length, omega))


STAGE = Stage(
    reads=("model", "decomposition"),
    variables=amended(
        declare("sample_frequency", "bath sample", "energy", "frequency of a sample"),
        declare("exact_spectrum", "bath sample", "number", "exact s(omega)"),
        declare("decomposed_spectrum", "bath sample", "number", "decomposed s(omega)"),
        declare("sample_time", "bath sample", "time", "time of a sample"),
        complex_pair("exact_correlation", "bath sample", "energy", "exact c(t) per unit coupling"),
        complex_pair("decomposed_correlation", "bath sample", "energy", "decomposed c(t) per unit coupling"),
        declare("coupling_trace", "bath", "energy", "trace of the coupling"),
        swept=unswept,
        reserved=True,
    ),
    dimensions={"sample": Dimension(size=_SAMPLES)},
    cost=lambda size, block: Cost(0.1 * size.baths, 5e7),
    compute=_compute,
    first_point_only=True,
    large_matrices=False,
)
