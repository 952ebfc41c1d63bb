"""Declares the keys at the top of a study, and the small sections among them."""

from collections.abc import Iterator

from mbo.methods.master_equations.generators import KINDS as MASTER_EQUATIONS
from mbo.study.reading.keys.bath_keys import BATH, BATHS, LEAD
from mbo.study.reading.keys.keywords import (
    FLAG,
    STAGE,
    TEXT,
    Alternatives,
    Keyword,
    Kinds,
    Layout,
    Named,
    Section,
    Value,
    choice_of,
    mapping_of,
    one_or_list_of,
)
from mbo.study.reading.keys.result_keys import DERIVED, DISPLAY, PLOT
from mbo.study.reading.keys.system_keys import SYSTEM
from mbo.study.reading.keys.time_keys import DRIVE, INITIAL, PROTOCOL
from mbo.study.reading.keys.value_keys import AXIS, FIXED_NUMBER, GRID, MODES, NUMBER, SWEEP

ENSEMBLE = Section(
    "ensemble",
    [
        Keyword("size", FIXED_NUMBER, "This many realisations are drawn.", required=True),
        Keyword("seed", FIXED_NUMBER, "This whole number fixes the draws, on any machine.", default=0),
    ],
)
DECOMPOSITION = Section(
    "decomposition",
    [
        Keyword(
            "method",
            choice_of("auto", "poles", "prony"),
            "`auto` takes exact poles where a kind of spectrum has them, and otherwise a rational fit. "
            "`poles` takes exact poles, and refuses a kind that has none. `prony` is as `auto`, but then "
            "fits the noise Re c(t) in the time domain.",
            default="auto",
        ),
        Keyword(
            "tolerance",
            FIXED_NUMBER,
            "This is the largest error that is allowed, as a share of the spectrum's peak. If a fit misses "
            "it, a warning gives the error that it reached.",
            if_absent="It is 1e-10 for exact poles, 1e-8 for Prony, 1e-7 for `ohmic` and Python spectra, and "
            "1e-3 for `rubin` and for tables, whose fits still aim lower.",
        ),
    ],
)
DENSITY_MATRIX = Section(
    "density_matrix",
    [Keyword("levels", FIXED_NUMBER, "This many Fock levels are kept for each mode.", required=True)],
)
STORE = Section(
    "store",
    [Keyword("matrices", FLAG, "With `false`, no matrix that has a time axis is stored.", default=True)],
)
_MASTER_EQUATIONS = one_or_list_of(choice_of(*MASTER_EQUATIONS))
APPROXIMATIONS = Section(
    "approximations",
    [
        Keyword(
            "kinds", _MASTER_EQUATIONS, "These master equations are solved.", default=list(MASTER_EQUATIONS)
        ),
        Keyword(
            "lamb_shift",
            FLAG,
            "With `true`, they include the shift of the system's frequencies by the baths.",
            default=False,
        ),
    ],
)

STUDY = Section(
    "study",
    [
        Keyword(
            "system", mapping_of(SYSTEM), "These are the oscillators and their couplings.", required=True
        ),
        Keyword(
            "baths",
            mapping_of(BATHS),
            "These are the baths, each under a name of your choice.",
            if_absent="The system is closed.",
        ),
        Keyword(
            "units",
            choice_of("spectroscopic", "natural"),
            "With `spectroscopic`, numbers are in cm⁻¹, K and fs unless they name a unit. With `natural`, "
            "ħ = k_B = 1.",
            default="spectroscopic",
        ),
        Keyword(
            "parameters",
            mapping_of(Named(NUMBER, "This number or expression stands wherever the name is used.")),
            "These named numbers may be used in expressions, and a protocol may change them.",
        ),
        Keyword(
            "sweep",
            mapping_of(SWEEP),
            "Each of these names takes a list or a grid of values, and becomes a dimension of the results.",
            if_absent="One point is solved.",
        ),
        Keyword(
            "statistics",
            choice_of("quantum", "classical"),
            "With `classical`, each oscillator of a bath has the thermal energy k_B T in place of the "
            "quantum ħω(n + ½), so there is no zero-point motion.",
            default="quantum",
        ),
        Keyword(
            "ensemble",
            mapping_of(ENSEMBLE),
            "This repeats the study with random numbers, as in `{size: 200, seed: 1}`.",
            if_absent="Nothing is random.",
            see="study.md#disorder",
        ),
        Keyword(
            "drive",
            mapping_of(DRIVE),
            "This adds terms that oscillate in time to the Hamiltonian.",
            see="drives.md",
        ),
        Keyword(
            "protocol",
            mapping_of(PROTOCOL),
            "This changes parameters over a sequence of strokes, as in a quench, a ramp or a cycle.",
            see="protocols.md",
        ),
        Keyword(
            "initial",
            mapping_of(INITIAL),
            "This is the system's state at t = 0.",
            if_absent="Each isolated oscillator is in its ground state.",
        ),
        Keyword(
            "times",
            AXIS,
            "The transient is computed at these times, which are a grid or an ascending list from 0 on.",
            quantity="time",
            if_absent="Only the steady state is computed.",
        ),
        Keyword(
            "frequencies",
            AXIS,
            "Spectra are computed at these frequencies, which are a grid or a list.",
            quantity="energy",
            if_absent="There are no spectra.",
        ),
        Keyword(
            "decomposition",
            mapping_of(DECOMPOSITION),
            "This sets the `method` and the `tolerance` with which each bath is written as a sum of "
            "exponentials.",
            if_absent="The method is `auto`, at the tolerance of each kind of spectrum.",
        ),
        Keyword(
            "tolerance",
            FIXED_NUMBER,
            "This is the relative accuracy of Landauer's integrals and of a drive's harmonics. Fewer digits "
            "are faster. It is also that of an interface's sum over wave vectors, and of an electrode's "
            "surface.",
            if_absent="It is 1e-10, but 0.01 for an interface and for a surface.",
        ),
        Keyword(
            "density_matrix",
            mapping_of(DENSITY_MATRIX),
            "This asks for the density matrix of one to three modes, as in `{levels: 12}`. It needs `times`.",
        ),
        Keyword(
            "approximations",
            _MASTER_EQUATIONS | mapping_of(APPROXIMATIONS),
            "These master equations are compared with the exact result. Write `[local, global, redfield]`, "
            "or `{kinds: […], lamb_shift: true}`.",
            see="master-equations.md",
        ),
        Keyword(
            "groups",
            mapping_of(Named(MODES, "These modes, or ranges such as `1..2`, form the group.")),
            "The entanglement between these groups of modes is computed, as in `{left: 1..2, right: "
            "[3, 4]}`.",
            if_absent="It is computed only for pairs of modes.",
            see="information.md#correlations",
        ),
        Keyword(
            "store",
            mapping_of(STORE),
            "`{matrices: false}` leaves every matrix that has a time axis out of the results.",
            if_absent="All are stored.",
        ),
        Keyword(
            "stages",
            one_or_list_of(STAGE),
            "Only these stages run, together with those that they read.",
            if_absent="All that apply run.",
            see="datasets.md",
        ),
        Keyword(
            "derived",
            mapping_of(Named(TEXT | mapping_of(DERIVED), "This quantity is computed from the results.")),
            "These are ratios, optima and derivatives of the results, each under its name.",
            see="derived.md",
        ),
        Keyword(
            "plots",
            mapping_of(Named(mapping_of(PLOT), "This is one figure, under the name of its file.")),
            "These are figures of your own, each under its name.",
            if_absent="Only the default figures are drawn.",
            see="figures.md",
        ),
        Keyword(
            "display",
            mapping_of(DISPLAY),
            "Figures and summaries show each quantity in these units, as in `{energy: meV, time: ps}`.",
            if_absent="They use the units that were typed.",
            see="figures.md#units-and-labels",
        ),
    ],
)


def named_layouts() -> dict[str, Section | Kinds]:
    """Return every section of a study, and the kinds of spectrum, under their dotted names."""
    layouts: dict[str, Layout] = {}
    waiting: list[Layout] = [STUDY, BATH, LEAD, GRID]
    while waiting:
        layout = waiting.pop()
        if isinstance(layout, Named) or layouts.setdefault(layout.name, layout) is layout:
            waiting += [part for part in _parts(layout) if getattr(part, "name", None) not in layouts]
    return {name: layout for name, layout in layouts.items() if isinstance(layout, Section | Kinds)}


def _parts(layout: Layout) -> list[Layout]:
    """Return the mappings that stand directly within one, or among which it chooses."""
    if isinstance(layout, Alternatives):
        return [*(case for _, case in layout.cases), layout.otherwise]
    if isinstance(layout, Kinds):
        return list(layout.sections.values())
    values = [layout.value] if isinstance(layout, Named) else [keyword.value for keyword in layout.keywords]
    return [part for value in values for part in _mappings(value)]


def _mappings(value: Value | None) -> Iterator[Layout]:
    while value is not None:
        if value.mapping is not None:
            yield value.mapping() if callable(value.mapping) else value.mapping
        value = value.items
