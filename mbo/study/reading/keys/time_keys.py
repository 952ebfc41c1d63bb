"""Declares the keys that say how a model moves in time: `drive`, `protocol` and `initial`."""

from mbo.study import limits
from mbo.study.reading.keys.keywords import (
    FLAG,
    TEXT,
    Alternatives,
    Keyword,
    Named,
    Section,
    Value,
    choice_of,
    list_of,
    mapping_of,
    one_or_list_of,
    stored,
)
from mbo.study.reading.keys.system_keys import TERM_ROWS
from mbo.study.reading.keys.value_keys import ARRAY, BY_MODE, FIXED_NUMBER, NUMBER, PATH, PER_MODE
from mbo.study.units import QUANTITIES

DRIVE_TERM = Section(
    "drive.terms",
    [
        Keyword("potential", FIXED_NUMBER | ARRAY, "This matrix is added to V.", quantity="energy"),
        Keyword("force", PER_MODE, "This adds −`force` · Q to H_S, by mode.", quantity="energy"),
        Keyword(
            "hopping",
            TERM_ROWS,
            "Each row `[u, v, g, phase]` adds hopping, as it does in `system`.",
            quantity="energy",
        ),
        Keyword(
            "pairing",
            TERM_ROWS,
            "Each row `[u, v, g, phase]` adds pairing, as it does in `system`.",
            quantity="energy",
        ),
        Keyword(
            "harmonic",
            FIXED_NUMBER,
            f"The term oscillates at this multiple of the drive's frequency, from 1 to {limits.HARMONICS}. "
            "It cannot be swept.",
            default=1,
        ),
        Keyword("phase", NUMBER, "This is the phase of the term's cosine, in radians.", default=0),
    ],
    needs_one_of=("potential", "force", "hopping", "pairing"),
)
DRIVE = Section(
    "drive",
    [
        Keyword("frequency", NUMBER, "This is the drive's frequency.", quantity="energy", required=True),
        Keyword(
            "terms",
            one_or_list_of(mapping_of(DRIVE_TERM)),
            "Each of these terms is multiplied by cos(`harmonic` × `frequency` × t + `phase`), and added to "
            "the Hamiltonian.",
            required=True,
        ),
    ],
)

STROKE = Section(
    "protocol.strokes",
    [
        Keyword(
            "duration",
            NUMBER,
            "The stroke takes this long. With 0 the change is sudden, and results at that time are those "
            "just after it.",
            quantity="time",
            required=True,
        ),
        Keyword(
            "to",
            mapping_of(Named(NUMBER, "The parameter has this value at the end of the stroke.")),
            "These parameters change, and have these values at the stroke's end. The others stay as "
            "they are.",
            if_absent="The stroke is a wait.",
        ),
        Keyword(
            "shape",
            Value(("string", "number")),
            "This says how far the parameters have moved when the share s of the stroke has elapsed. It is "
            "`linear`, `smooth` for sin²(πs/2), or an expression in `s` that is 0 at s = 0 and 1 at s = 1. "
            "In between it may overshoot.",
            default="linear",
        ),
        Keyword(
            "name",
            TEXT,
            "Results and figures call the stroke by this name.",
            if_absent="They use its number.",
        ),
    ],
)
PROTOCOL = Section(
    "protocol",
    [
        Keyword(
            "strokes",
            one_or_list_of(mapping_of(STROKE)),
            f"These steps follow one another from t = 0. There may be up to {limits.STROKES}.",
            required=True,
        ),
        Keyword(
            "repeat",
            FLAG,
            "With `true` the strokes form a cycle, which must have a length and must end at the values that "
            "it starts with. Otherwise the model stays as it is after the last stroke.",
            default=False,
        ),
        stored("changed", "the course of each parameter that changes"),
    ],
)
STORED_COURSE = Section(
    "protocol.changed",
    [
        Keyword("course", NUMBER, "This is the parameter's value along the strokes.", required=True),
        Keyword("quantity", choice_of(*QUANTITIES), "This is what the parameter measures.", required=True),
    ],
)

EXCITATION = Section(
    "initial.excite",
    [
        Keyword(
            "near",
            NUMBER,
            "The vibration that is nearest to this frequency is excited. There is a warning if its "
            "frequency is over 10% away.",
            quantity="energy",
        ),
        Keyword(
            "mode",
            NUMBER,
            "In place of `near`, this is the normal mode's number, by ascending frequency. Free motions "
            "count, but cannot be excited.",
        ),
        Keyword(
            "quanta",
            NUMBER,
            "The mode's mean occupation rises by this much, which need not be whole. Classically it adds "
            "that many ħω.",
            default=1,
        ),
    ],
    needs_one_of=("near", "mode"),
)
CAT = Section(
    "initial.cat",
    [
        Keyword("amplitude", PER_MODE, "This is the real amplitude α of each mode.", required=True),
        Keyword("phase", NUMBER, "This is the phase θ between the two branches, in radians.", default=0),
    ],
)
_COMPLEX = list_of(FIXED_NUMBER | list_of(FIXED_NUMBER | list_of(FIXED_NUMBER | Value(items=Value()))))
FOCK_ELEMENTS = Section(
    "initial.ket",
    [
        Keyword("file", PATH, "This file holds the elements, which may be complex."),
        Keyword("real", _COMPLEX, "In place of `file`, these are the real parts of the elements."),
        Keyword("imag", _COMPLEX, "These are their imaginary parts.", if_absent="They are 0."),
        Keyword(
            "levels",
            ARRAY,
            "This list has the number of Fock levels of each mode, such as `[3, 2]`.",
            if_absent="All modes have the same number.",
        ),
    ],
    needs_one_of=("file", "real"),
)
INITIAL = Section(
    "initial",
    [
        Keyword("position", PER_MODE, "This displaces the state by a mean ⟨Q⟩ for each mode."),
        Keyword("momentum", PER_MODE, "This displaces the state by a mean ⟨P⟩ for each mode."),
        Keyword(
            "temperature",
            PER_MODE,
            "Each isolated oscillator is thermal by itself, at one temperature or at one for each mode. "
            "That is not an equilibrium of coupled modes. There is a warning for a structure, and wherever "
            "one temperature for all modes puts a normal mode's energy off by a factor of 2.",
            quantity="temperature",
        ),
        Keyword(
            "squeezing",
            PER_MODE,
            "This r, for each mode, takes Q to Q e^(−r) and P to P e^r. It may go with `temperature`.",
        ),
        Keyword(
            "covariance",
            ARRAY,
            "The state is the Gaussian with this covariance matrix, in the order Q1…Qn, P1…Pn. It must obey "
            "the uncertainty principle.",
        ),
        Keyword("fock", PER_MODE, "Each mode has exactly this many quanta, such as `[1, 0]`."),
        Keyword(
            "cat",
            mapping_of(Alternatives("cat", [(tuple(CAT.by_name), CAT)], BY_MODE)) | PER_MODE,
            "The state is |α⟩ + e^(iθ)|−α⟩, with a real α for each mode. Write `[2, 0]`, or "
            "`{amplitude: [2, 0], phase: 3.14159}` to give θ too.",
        ),
        Keyword(
            "ket",
            _COMPLEX | mapping_of(FOCK_ELEMENTS),
            "The state has these amplitudes in the product Fock basis, with the last mode varying fastest. "
            "It is normalised for you.",
        ),
        Keyword(
            "density_matrix",
            _COMPLEX | mapping_of(FOCK_ELEMENTS),
            "The state is this matrix in the product Fock basis.",
        ),
        Keyword(
            "steady",
            FLAG,
            "With `true`, the system and the baths start in their joint steady state, with all their "
            "correlations.",
            default=False,
        ),
        Keyword(
            "equilibrium",
            NUMBER,
            "The state is the thermal state of H_S as a whole, at this temperature.",
            quantity="temperature",
        ),
        Keyword(
            "excite",
            one_or_list_of(mapping_of(EXCITATION)),
            "This adds quanta to a normal mode, as in `{near: 1030, quanta: 1}`. It may go with "
            "`equilibrium`.",
        ),
    ],
)
