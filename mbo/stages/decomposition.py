"""The baths as sums of exponentials."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from mbo.datasets.declaration import NOISE_TERMS, Cost, Notice, Size, Stage
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.scales import Pair, estimate, natural_size
from mbo.datasets.status import OK
from mbo.datasets.variables import Dimension, complex_pair, declare, reserved
from mbo.decomposition.focus import Focus, focus_of
from mbo.decomposition.lead_fit import TOLERANCE, part_couplings
from mbo.decomposition.residues import decompose, decompose_lead, default_tolerance
from mbo.model import Model
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.leads.lead import Lead
from mbo.numerics.arrays import Array, max_abs, outer, safe_divide, slices_by_cost, stack
from mbo.stages.model import read_baths, read_model
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.entries import expressions_in, names_in
from mbo.study.sweep.regions import Shape, point_at

DECOMPOSITION = "decomposition"  # the cause of warnings on a fit, or on the floor
_MOST_SAMPLES = 32
_FOCUSES: WeakKeyDictionary[Result, Sequence[Focus | None]] = WeakKeyDictionary()


def compute(inputs: Inputs) -> dict[str, Array]:
    fitting, model = inputs.study.fitting, inputs.results["model"]
    # One band for the whole sweep, so that a bath is decomposed once for every system.
    band = model.range_of("lowest_frequency")[0] / 4, 2 * model.range_of("highest_frequency")[1]
    statistics = inputs.study.classical, model.range_of("bath_temperature")[1]
    diffuses = bool(model.range_of("free_motions")[1] > 0)
    baths, leads = [], dict[int, Decomposition]()
    for number, (bath, focus) in enumerate(zip(read_baths(inputs), _focuses(model))):
        if isinstance(bath, Lead):
            leads[number] = decompose_lead(bath, band, fitting.tolerance, inputs.study.classical, diffuses)
            baths.append(_outline(leads[number]))
        else:
            assert isinstance(bath, ScalarBath)
            baths.append(
                decompose(
                    bath.spectrum,
                    bath.temperature,
                    band,
                    fitting.method,
                    fitting.tolerance,
                    focus,
                    *statistics,
                    diffuses=diffuses,
                )
            )
    found = {
        "spectrum_peak": stack([bath.peak for bath in baths]),
        "response_error": stack([safe_divide(bath.response_error, bath.peak) for bath in baths]),
        "noise_error": stack([safe_divide(bath.noise_error, bath.peak) for bath in baths]),
    }
    for part in ("response", "noise"):
        found[f"{part}_rate"], found[f"{part}_amplitude"] = _table([getattr(bath, part) for bath in baths])
        if leads:
            found[f"lead_{part}_amplitude"] = _lead_table(leads, baths, part, found[f"{part}_rate"].shape[-1])
    return found | {"decomposition_error": found["response_error"] + found["noise_error"]}


def _outline(lead: Decomposition) -> Decomposition:
    """The rates and the worst errors of a lead's parts, with an amplitude of 1 for each term in use."""
    response, noise = (
        Exponentials(own.rates[..., 0, :], np.array(own.amplitudes.any(axis=-2), complex))
        for own in (lead.response, lead.noise)
    )
    return Decomposition(response, noise, *map(max_abs, (lead.response_error, lead.noise_error, lead.peak)))


def _lead_table(
    leads: dict[int, Decomposition], outlines: list[Decomposition], name: str, count: int
) -> Array:
    """The amplitudes with the axes (bath, part, term), in the order of `_table`."""
    parts = max(getattr(lead, name).amplitudes.shape[-2] for lead in leads.values())
    rows = [np.full((parts, count), complex(np.nan, np.nan))] * len(outlines)
    for number, lead in leads.items():
        amplitudes, unused = getattr(lead, name).amplitudes, getattr(outlines[number], name).amplitudes == 0
        ordered = np.take_along_axis(amplitudes, np.argsort(unused, kind="stable")[..., None, :], -1)
        rows[number] = padded(ordered[..., :count], (parts, count))
    return stack(rows, -3)


def _focuses(stored: Result) -> Sequence[Focus | None]:
    """From a sample of the whole sweep, so that they are the same for every tile."""
    study = stored.study
    # Where a static model feels a bath says little of where a driven one does.
    if study.drive or all(term.has_poles for bath in study.baths.values() for term in bath.terms):
        return [None] * len(study.baths)
    if stored not in _FOCUSES:
        points = (Inputs(Block(study, point_at(index)), {"model": stored}) for index in _sample_of(study))
        models = [read_model(point) for point in points if point.read("model", "status").item() == OK]
        _FOCUSES[stored] = (
            focus_of(models, study.combinations(study.model_names, study.shape) <= 4)
            if models
            else [None] * len(study.baths)
        )
    return _FOCUSES[stored]


def _sample_of(study: Study) -> list[tuple[int, ...]]:
    """Names that move the poles are spread over their values, and temperatures take their extremes."""
    most = _MOST_SAMPLES if study.modes < 200 else 4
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


def read_decomposed(inputs: Inputs) -> Model:
    """The model, with each bath's exponentials."""

    def read(name: str) -> list[Array]:
        by_bath = np.moveaxis(np.nan_to_num(inputs.read("decomposition", name)), len(inputs.block.shape), 0)
        return [inputs.shared(values) for values in by_bath]

    responses, noises = (
        map(_exponentials, read(f"{part}_rate"), read(f"{part}_amplitude")) for part in ("response", "noise")
    )
    model = read_model(inputs)
    columns = zip(responses, noises, read("response_error"), read("noise_error"), read("spectrum_peak"))
    baths: list[Bath] = []
    for number, (bath, (response, noise, first, second, peak)) in enumerate(zip(model.baths, columns)):
        found = Decomposition(response, noise, first * peak, second * peak, peak)
        if isinstance(bath, Lead):
            amplitudes = (read(f"lead_{part}_amplitude")[number] for part in ("response", "noise"))
            baths.append(_with_parts(bath, found, *amplitudes))
        else:
            assert isinstance(bath, ScalarBath)
            baths.append(bath.decomposed(found))
    return replace(model, baths=tuple(baths))


def _with_parts(lead: Lead, outline: Decomposition, responses: Array, noises: Array) -> Lead:
    def own(terms: Exponentials, amplitudes: Array) -> Exponentials:
        return Exponentials(*np.broadcast_arrays(terms.rates, amplitudes[..., : terms.count]))

    parts = (
        CorrelationPart(
            coupling * outer(lead.scale, lead.scale),
            replace(
                outline,
                response=own(outline.response, responses[..., part, :]),
                noise=own(outline.noise, noises[..., part, :]),
            ),
        )
        for part, coupling in enumerate(part_couplings(len(lead.support)))
    )
    return replace(lead, exponentials=tuple(parts))


def obstacle(study: Study) -> str | None:
    for name, bath in study.baths.items():
        if bath.obstacle:
            return f"bath {name} {bath.obstacle}. Use the landauer stage."
    return None


def _table(parts: list[Exponentials]) -> tuple[Array, Array]:
    """Rates and amplitudes with the axes (bath, term). The terms in use come first, and NaN follows."""
    count, missing = (
        max(1, *(int(np.count_nonzero(part.amplitudes, axis=-1).max()) for part in parts)),
        complex(np.nan, np.nan),
    )

    def column(part: Exponentials, values: Array) -> Array:
        values, unused = np.broadcast_arrays(values, part.amplitudes == 0)
        ordered = np.take_along_axis(np.where(unused, missing, values), np.argsort(unused, kind="stable"), -1)
        return np.concatenate([ordered, np.full((*values.shape[:-1], count), missing)], axis=-1)[..., :count]

    rates = stack([column(part, part.rates) for part in parts], -2)
    return rates, stack([column(part, part.amplitudes) for part in parts], -2)


def _exponentials(rates: Array, amplitudes: Array) -> Exponentials:
    count = max(1, int(np.count_nonzero(rates, axis=-1).max()))
    rates, amplitudes = rates[..., :count], amplitudes[..., :count]
    spare = max_abs(rates)[..., None]
    return Exponentials(np.where(rates == 0, np.where(spare == 0, 1, spare), rates), amplitudes)


def _as_a_sum(pair: Pair) -> float:
    """Rounding moves the terms far more than their sum, so its Laplace transform is compared."""
    if natural_size(pair) == 0:
        return 0.0

    def values(key: str, which: str) -> Array:
        part = pair.name.partition("_")[0]
        real, imag = (getattr(pair.sibling(f"{part}_{key}_{half}"), which) for half in ("real", "imag"))
        return np.asarray((real + 1j * imag).reshape(-1, real.shape[-1]))

    old, new = (_exponentials(values("rate", which), values("amplitude", which)) for which in ("old", "new"))
    worst = 0.0
    for rows in slices_by_cost(len(new.rates), new.count**2, 1 << 18):
        was, now = (
            Exponentials(terms.rates[rows], terms.amplitudes[rows]).laplace(new.rates[rows].conj())
            for terms in (old, new)
        )
        worst = max(worst, float(safe_divide(max_abs(now - was), max_abs(now)).max()))
    return worst


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    study, errors = result.study, result.everywhere("decomposition_error")
    if (errors <= (study.fitting.tolerance or 1e-12)).all():  # below the default of every kind
        return
    tolerances = np.array(
        [
            study.fitting.tolerance
            or (
                default_tolerance(bath.spectrum, study.fitting.method)
                if isinstance(bath, ScalarBath)
                else TOLERANCE
            )
            for bath in Block.at_first_point(study).baths
        ]
    )
    missed = ~(errors <= tolerances)
    for index, place in result.first_of(missed):
        names = [name for number, name in enumerate(study.baths) if missed[..., number].any()]
        yield (
            DECOMPOSITION,
            (
                f"The decomposition of bath {' and of '.join(names[:4])} misses its tolerance of "
                f"{tolerances[index[-1]]:.0e}{place}: it reached {errors[missed].max():.1e}. "
                "The landauer and fourier stages are free of this error."
            ),
        )


def cost(size: Size, block: Shape) -> Cost:
    study, seconds, memory = size.study, 2e-8 * prod(block), 0.0
    for bath, terms in zip(study.baths.values(), size.terms):
        work = study.combinations(bath.decomposition_names, block) * (terms + NOISE_TERMS)
        fits = study.combinations(bath.spectrum_names, block) * (terms > 10)
        if [term.kind for term in bath.terms] == ["ohmic"]:  # all cutoffs share their fit
            fits = study.combinations(set(names_in(bath.terms[0].parameters.get("exponent"))), block)
        seconds += work * (2e-6 + 1e-3 * (study.fitting.method == "prony")) + 0.3 * fits
        memory += work * (150 + terms) * 32
    return Cost(seconds, memory)


def _names(study: Study) -> set[str]:
    return study.decomposition_names


_TERMS, _ERROR = {"swept": _names, "scale": _as_a_sum}, {"swept": _names, "scale": estimate}

# Rounding moves these far more than their sums, which every later stage holds to account.
_OF_LEADS = {"swept": _names, "scale": estimate, "applies": lambda study: study.has_leads}
STAGE = Stage(
    reads=("model",),
    keys=("decomposition",),
    variables=reserved(
        complex_pair(
            "response_rate", "bath response_term", "energy", "rate of a term of the response", **_TERMS
        ),
        complex_pair(
            "response_amplitude", "bath response_term", "energy", "its amplitude per unit coupling", **_TERMS
        ),
        complex_pair("noise_rate", "bath noise_term", "energy", "rate of a term of Re c(t)", **_TERMS),
        complex_pair(
            "noise_amplitude", "bath noise_term", "energy", "its amplitude per unit coupling", **_TERMS
        ),
        declare("spectrum_peak", "bath", "number", "largest value of s(omega)", swept=_names),
        declare("response_error", "bath", "number", "largest error of the response, over the peak", **_ERROR),
        declare(
            "noise_error", "bath", "number", "largest breach of detailed balance, over the peak", **_ERROR
        ),
        declare(
            "decomposition_error",
            "bath",
            "number",
            "error against the exact spectrum, over its peak",
            scale=estimate,
        ),
    )
    | complex_pair(
        "lead_response_amplitude",
        "bath part response_term",
        "number",
        "amplitude in a lead's part",
        **_OF_LEADS,
    )
    | complex_pair(
        "lead_noise_amplitude", "bath part noise_term", "number", "amplitude in a lead's part", **_OF_LEADS
    ),
    dimensions={
        "part": Dimension(size=6),
        "response_term": Dimension(size=10),
        "noise_term": Dimension(size=60),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
    obstacle=obstacle,
    cut_first=_names,
    large_matrices=False,
)
