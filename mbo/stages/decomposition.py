"""The dataset `decomposition`: each bath's response and noise as sums of exponentials, Eq. (36).

Equation numbers are those of the paper by Tong and others that docs/method.md cites.

Variables
---------
response_rate
    The rate of each term of the bath's response φ(t).
response_amplitude
    The amplitude of each term of φ(t), per unit coupling.
noise_rate
    The rate of each term of the bath's noise Re c(t).
noise_amplitude
    The amplitude of each term of Re c(t), per unit coupling.
spectrum_peak
    The largest value of the spectrum s(ω). The errors of this stage are relative to it.
response_error
    The largest departure of the terms from the exact spectrum and from the real part that goes with it.
noise_error
    The largest breach of detailed balance between the noise and the response.
lead_response_amplitude
    The amplitudes of φ(t) in each part of a lead or an electrode.
lead_noise_amplitude
    The amplitudes of Re c(t) in each part of a lead or an electrode.
decomposition_error
    The sum of `response_error` and `noise_error`.

Dimensions
----------
part
    A lead or an electrode is a sum of parts, each of which is a fixed matrix times a sum of exponentials.
response_term
    The exponentials in φ(t).
noise_term
    The exponentials in Re c(t).
"""

from collections.abc import Iterator, Sequence
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from mbo.datasets.cost import NOISE_TERMS, Cost, Size
from mbo.datasets.declaration import APPROXIMATION, Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import Pair, estimate, natural_size
from mbo.datasets.status import OK
from mbo.datasets.stored_model import exponentials_of, read_baths, read_model
from mbo.datasets.variables import (
    Dimension,
    amended,
    complex_pair,
    declare,
    diagnostic,
    is_time_dependent,
    only_if,
    reserved,
)
from mbo.decomposition.focus import Focus, focus_of
from mbo.decomposition.lead_fit import TOLERANCE
from mbo.decomposition.residues import DecompositionSettings, band_around, default_tolerance
from mbo.decomposition.responses import all_with_exponentials
from mbo.model.bath import Bath, ScalarBath
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.loss import LossChannel
from mbo.model.spectra.kinds import Rational
from mbo.numerics.arrays import Array, broadcast_shapes, max_abs, safe_divide, slices_by_cost, stack
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.entries import expressions_in, names_in
from mbo.study.sweep.regions import Shape, point_at

# A fit is refined for this many points of the sweep, or for few if each is a large model and slow to sample.
_MOST_SAMPLES, _FEW_SAMPLES, _LARGE_MODEL = 32, 4, 200
_FOCUSES: WeakKeyDictionary[Result, Sequence[Focus | None]] = WeakKeyDictionary()
_MISSING = complex(np.nan, np.nan)
_ELEMENTS_AT_ONCE = 1 << 18  # This bounds the memory with which two decompositions are compared.


def _compute(inputs: Inputs) -> dict[str, Array]:
    study, model = inputs.study, inputs.results["model"]
    settings = DecompositionSettings(
        # One band serves the whole sweep, so that a bath is decomposed once for every system.
        band=band_around(model.range_of("lowest_frequency")[0], model.range_of("highest_frequency")[1]),
        method=study.fitting.method,
        tolerance=study.fitting.tolerance,
        classical=study.classical,
        hottest=model.range_of("bath_temperature")[1],
        diffuses=model.range_of("free_motions")[1] > 0,
    )
    baths = all_with_exponentials(read_baths(inputs), settings, _focuses(model))
    fits = [_decompositions(bath)[0] for bath in baths]  # all parts of a bath share their errors
    peaks = stack([fit.peak for fit in fits])
    values = {
        "spectrum_peak": peaks,
        "response_error": safe_divide(stack([fit.response_error for fit in fits]), peaks),
        "noise_error": safe_divide(stack([fit.noise_error for fit in fits]), peaks),
    }
    values["decomposition_error"] = values["response_error"] + values["noise_error"]
    return values | _terms(baths, "response") | _terms(baths, "noise")


def _decompositions(bath: Bath) -> list[Decomposition]:
    """Return the decomposition of each part of a bath. That of a loss channel has no term and no error."""
    if isinstance(bath, LossChannel):
        no_term = Exponentials(np.ones(1, complex), np.zeros(1, complex))
        return [Decomposition(no_term, no_term, *np.zeros(3))]
    return [part.decomposition for part in bath.exponentials]


def _terms(baths: list[Bath], kind: str) -> dict[str, Array]:
    """Return the rates and amplitudes of the "response" or the "noise", with the axes (bath, term).

    The terms in use come first, and NaN follows. A lead or an electrode has the amplitude 1 for each, and the
    amplitudes of its parts stand in a table of their own.
    """
    sums = [[getattr(part, kind) for part in _decompositions(bath)] for bath in baths]
    is_scalar = [isinstance(bath, ScalarBath | LossChannel) for bath in baths]
    in_use = [_in_use(parts) for parts in sums]
    batch = broadcast_shapes(*(table.shape[:-2] for table in in_use))
    most_terms = max(table.shape[-1] for table in in_use)
    most_parts = max(len(parts) * (not scalar) for parts, scalar in zip(sums, is_scalar))
    rates, amplitudes = np.full((2, *batch, len(baths), most_terms), _MISSING)
    of_parts = np.full((*batch, len(baths), most_parts, most_terms), _MISSING)
    for number, table in enumerate(in_use):
        own, by_part = table[..., 0, :], table[..., 1:, :]
        parts, terms = by_part.shape[-2:]
        rates[..., number, :terms] = own
        amplitudes[..., number, :terms] = by_part[..., 0, :] if is_scalar[number] else 0 * own + 1
        if not is_scalar[number]:
            of_parts[..., number, :parts, :terms] = by_part
    return {f"{kind}_rate": rates, f"{kind}_amplitude": amplitudes, f"lead_{kind}_amplitude": of_parts}


def _in_use(parts: list[Exponentials]) -> Array:
    """Return the rates and then each part's amplitudes as (..., 1 + part, term), without unused terms."""
    table = stack([parts[0].rates, *(part.amplitudes for part in parts)])
    is_used = table[..., 1:].any(axis=-1)
    counts = is_used.sum(axis=-1, keepdims=True)
    is_filled = np.arange(max(1, counts.max())) < counts
    packed = np.full((*is_filled.shape, table.shape[-1]), _MISSING)
    packed[is_filled] = table[is_used]
    return packed.mT


def _focuses(stored: Result) -> Sequence[Focus | None]:
    """Return where the model feels each bath. A sample of the sweep decides, so that all tiles agree."""
    study = stored.study
    # Where a static model feels a bath says little of where one that changes in time does.
    if is_time_dependent(study) or all(
        term.has_poles for bath in study.baths.values() for term in bath.terms
    ):
        return [None] * len(study.baths)
    if stored not in _FOCUSES:
        points = (Inputs(Block(study, point_at(index)), {"model": stored}) for index in _sample_of(study))
        models = [read_model(point) for point in points if point.read("model", "status").item() == OK]
        are_all = study.combinations(study.model_names, study.shape) <= _FEW_SAMPLES
        _FOCUSES[stored] = focus_of(models, are_all) if models else [None] * len(study.baths)
    return _FOCUSES[stored]


def _sample_of(study: Study) -> list[tuple[int, ...]]:
    """Return points that spread over the names which move the poles, and take the temperatures' extremes."""
    most = _MOST_SAMPLES if study.modes < _LARGE_MODEL else _FEW_SAMPLES
    # The extremes of an expression may lie anywhere.
    computed = expressions_in([bath.temperature for bath in study.baths.values()])
    spread = study.model_names | set(names_in(computed))
    steps = [
        size if name in spread else min(size, 1 + (name in study.decomposition_names))
        for name, size in zip(study.grids, study.shape)
    ]
    if prod(steps) <= most:
        shares = np.array([*np.ndindex(*steps)]) / np.maximum(1, np.array(steps, int) - 1)
    else:  # a Latin hypercube that has both far corners
        inner = np.linspace(0, 1, most)[1:-1]
        shares = np.array(
            [[0, 1, *np.random.RandomState(axis).permutation(inner)] for axis in range(len(steps))]
        ).T
    orders = [np.argsort(values) for values in study.sweep.values()]
    indices = (
        tuple(int(order[round(share * (len(order) - 1))]) for order, share in zip(orders, row))
        for row in shares
    )
    return list(dict.fromkeys(indices))


def _has_baths_in_parts(study: Study) -> bool:
    """Tell whether the study has leads or electrodes, each of which is decomposed in several parts."""
    return bool(study.has_leads or study.electrodes)


def _obstacle(study: Study) -> str | None:
    obstacles = (f"bath {name} {bath.obstacle}." for name, bath in study.baths.items() if bath.obstacle)
    return next((f"{obstacle} Use the landauer stage." for obstacle in obstacles), None)


def _as_a_sum(pair: Pair) -> float:
    """Compare terms by the Laplace transform of their sum, which rounding moves far less than them."""
    if natural_size(pair) == 0:
        return 0.0

    def table(name: str, which: str) -> Array:
        prefix = f"{pair.name.partition('_')[0]}_{name}"
        real, imaginary = (getattr(pair.sibling(f"{prefix}_{half}"), which) for half in ("real", "imag"))
        return np.asarray((real + 1j * imaginary).reshape(-1, real.shape[-1]))

    old, new = (exponentials_of(table("rate", which), table("amplitude", which)) for which in ("old", "new"))
    worst = 0.0
    for rows in slices_by_cost(len(new.rates), new.count**2, _ELEMENTS_AT_ONCE):
        at = new.rates[rows].conj()
        was, now = (
            Exponentials(terms.rates[rows], terms.amplitudes[rows]).laplace(at) for terms in (old, new)
        )
        worst = max(worst, float(safe_divide(max_abs(now - was), max_abs(now)).max()))
    return worst


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    study, errors = result.study, result.everywhere("decomposition_error")
    if (errors <= (study.fitting.tolerance or Rational.tolerance)).all():  # No default is stricter.
        return
    defaults = [
        default_tolerance(bath.spectrum, study.fitting.method) if isinstance(bath, ScalarBath) else TOLERANCE
        for bath in Block.at_first_point(study).baths
    ]
    tolerances = np.array([study.fitting.tolerance or default for default in defaults])
    missed = ~(errors <= tolerances)
    for index, place in result.first_of(missed):
        names = [name for number, name in enumerate(study.baths) if missed[..., number].any()]
        yield (
            APPROXIMATION,
            f"The decomposition of bath {' and of '.join(names[:4])} misses its tolerance of "
            f"{tolerances[index[-1]]:.0e}{place}: it reached {errors[missed].max():.1e}. "
            "The landauer and fourier stages are free of this error.",
        )


def _cost(size: Size, block: Shape) -> Cost:
    study, seconds, memory = size.study, 2e-8 * prod(block), 0.0
    for bath, terms in zip(study.baths.values(), size.terms):
        work = study.combinations(bath.decomposition_names, block) * (terms + NOISE_TERMS)
        fitting = 0.3 * study.combinations(bath.spectrum_names, block) * (terms > 10)
        if [term.kind for term in bath.terms] == ["ohmic"]:  # All cutoffs share one fit, which is short.
            exponents = set(names_in(bath.terms[0].parameters.get("exponent")))
            fitting = 0.08 * study.combinations(exponents, block)
        seconds += work * (2e-6 + 1e-3 * (study.fitting.method == "prony")) + fitting
        memory += work * (150 + terms) * 32
    return Cost(seconds, memory)


_OF_EACH_SPECTRUM = amended(
    reserved(
        amended(
            complex_pair("response_rate", "bath response_term", "energy", "rate of a term of the response"),
            complex_pair("response_amplitude", "bath response_term", "energy", "amplitude per unit coupling"),
            complex_pair("noise_rate", "bath noise_term", "energy", "rate of a term of Re c(t)"),
            complex_pair("noise_amplitude", "bath noise_term", "energy", "amplitude per unit coupling"),
            scale=_as_a_sum,
        ),
        declare("spectrum_peak", "bath", "number", "largest value of s(omega)"),
        diagnostic("response_error", "bath", "number", "largest error of the response, over the peak"),
        diagnostic("noise_error", "bath", "number", "largest breach of detailed balance, over the peak"),
    ),
    only_if(
        _has_baths_in_parts,
        # Rounding moves these far more than their sums, which every later stage holds to account.
        *(
            complex_pair(
                f"lead_{kind}_amplitude",
                f"bath part {kind}_term",
                "number",
                "amplitude in a lead's part",
                scale=estimate,
            )
            for kind in ("response", "noise")
        ),
    ),
    swept=lambda study: study.decomposition_names,
)

STAGE = Stage(
    reads=("model",),
    keys=("decomposition",),
    variables=_OF_EACH_SPECTRUM
    | reserved(
        diagnostic("decomposition_error", "bath", "number", "error against the exact spectrum, over its peak")
    ),
    dimensions={
        "part": Dimension(size=6),
        "response_term": Dimension(size=10),
        "noise_term": Dimension(size=60),
    },
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    obstacle=_obstacle,
    cut_first=lambda study: study.decomposition_names,
    fitted_to_sweep=True,
    large_matrices=False,
)
