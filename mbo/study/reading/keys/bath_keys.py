"""Declares the keys of a bath, of its spectrum, and of a lead or an electrode.

Each form in `mbo.study.baths` names the keys that it takes, and each kind of spectrum has its keys as fields.
Here they get their types and their descriptions.
"""

from dataclasses import MISSING, fields, replace
from functools import cache

from mbo.model.spectra.spectrum import KINDS, Spectrum
from mbo.study.baths.bath_form import BathForm
from mbo.study.baths.baths import FORMS
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.reading.keys.keywords import (
    FLAG,
    TEXT,
    UNIT,
    Alternatives,
    Keyword,
    Kinds,
    Named,
    Section,
    choice_of,
    mapping_of,
    one_or_list_of,
    stored,
)
from mbo.study.reading.keys.system_keys import ATOMS, CRYSTAL_MASSES, CUT_CRYSTAL, STRUCTURE, undescribed
from mbo.study.reading.keys.value_keys import (
    ARRAY,
    BY_MODE,
    DRAW,
    MODES,
    NUMBER,
    NUMBER_OR_ARRAY,
    PATH,
    PER_MODE,
)

_KIND = Keyword("kind", TEXT, "This names the shape s(ω), and so decides the other keys.", required=True)
WEIGHT = Keyword("weight", NUMBER, "In a list of terms, this factor multiplies the term.", default=1)
_SHAPES = {
    "drude": "The shape is s(ω) = γω/(γ² + ω²), where γ is the `cutoff`.",
    "brownian": "The shape is that of a damped oscillator, s(ω) = Im Ω²/(Ω² − ω² − iγω). Ω is the "
    "`frequency`, and γ is the `damping`, which may have any size.",
    "ohmic": "The shape is s(ω) = (π/2Γ(a)) (ω/ω_c)^a e^(−ω/ω_c). ω_c is the `cutoff`, and a is the "
    "`exponent`, which is from 0.05 to 30 and by default 1.",
    "white": "The shape is s(ω) = ω, which is friction with no memory. It goes only with `friction`.",
    "rubin": "The shape is that of a semi-infinite chain, s(ω) = 2x√(1 − x²) for x = ω/`cutoff` < 1. A chain "
    "of masses m and springs k has the cutoff 2√(k/m), and the `spring` k.",
}
FORMULA = Section(
    "baths.spectrum.formula",
    [_KIND, Keyword("formula", TEXT, "This is s(ω), as an expression in `omega`.", required=True), WEIGHT],
    description="The shape is an expression in `omega`, in the study's unit of energy, taken as it stands.",
)
TABLE = Section(
    "baths.spectrum.table",
    [
        _KIND,
        Keyword("file", PATH, "This text, CSV or `.npy` file has ω in its first column, and Φ in another."),
        Keyword(
            "frequencies",
            ARRAY,
            "This list has ω, in place of `file`.",
            quantity="energy",
            goes_with="values",
        ),
        Keyword("values", ARRAY, "This list has Φ at those `frequencies`.", goes_with="frequencies"),
        Keyword(
            "frequency_unit",
            UNIT,
            "This is the unit of ω.",
            if_absent="It is the one in the file's header, or else the study's.",
        ),
        Keyword(
            "column",
            TEXT,
            "This picks the column of Φ, by its number from 1 or by its header.",
            if_absent="The file must have two columns.",
        ),
        Keyword(
            "unit",
            UNIT,
            "This is the unit of Φ. `1` takes the numbers as they stand.",
            if_absent="It is the one in the file's header, or else the study's.",
        ),
        WEIGHT,
    ],
    needs_one_of=("file", "frequencies"),
    description="The shape is straight lines between the rows of a `file`, or between `frequencies` and "
    "their `values`.",
)
OTHER_KINDS = {"formula": FORMULA, "table": TABLE}  # These are not in KINDS, since they have no parameters.


def section_of_shape(name: str) -> Section:
    """Return the keys of the kind of spectrum of this name, which may be a user's own class."""
    shape: type = KINDS[name]
    return _section_of(name, shape)


@cache
def _section_of(name: str, shape: type[Spectrum]) -> Section:
    description = _SHAPES.get(name, f"The shape is that of the class {shape.__name__}.")
    parameters = [
        Keyword(
            field.name,
            NUMBER,
            f"This is the {field.name} of the {name} spectrum, and is above 0. {description}",
            quantity=field.metadata.get("quantity", "number"),
            required=field.default is MISSING,
            default=None if field.default is MISSING else field.default,
        )
        for field in fields(shape)
    ]
    return Section(f"baths.spectrum.{name}", [_KIND, *parameters, WEIGHT], description=description)


def spectrum_kinds() -> Kinds:
    """Return the kinds of spectrum, including those that the user has defined so far."""
    sections = {name: section_of_shape(name) for name in KINDS} | OTHER_KINDS
    return Kinds("baths.spectrum", replace(_KIND, value=choice_of(*sections)), sections)


BOND = Section(
    "baths.spring",
    [
        Keyword(
            "along", NUMBER, "This is the stiffness along the bond.", quantity="stiffness", required=True
        ),
        Keyword("across", NUMBER, "This is the stiffness across it.", quantity="stiffness", required=True),
        Keyword("unit", UNIT, "This is the unit of those two, where their numbers name none."),
        Keyword(
            "direction",
            ARRAY,
            "The bond lies along this `[x, y, z]`, in the structure's axes. Swept structures take one "
            "direction for all, or a list with one for each.",
            if_absent="It points from the centre of this bath's atoms to that of the other bath's.",
        ),
    ],
)
BOND_TO_A_SURFACE = BOND.part("electrode", ["along", "across"], ["unit"])

PERFECT_WIRE = replace(
    STRUCTURE.part("wire", ["file"], ["geometry", "unit", "frozen", "numbering"]), name="baths.lead.from"
)
LEAD_MATRICES = ("onsite", "hopping", "contact")
LEAD_RECORDS = [
    stored("imaginary_frequency", "the size of the imaginary frequency that was mended"),
    stored("end_mismatch", "how far the forces at the structure's end are from those of a periodic wire"),
]
LEAD = Section(
    "baths.lead",
    [
        Keyword(
            "masses",
            NUMBER_OR_ARRAY,
            "This list has the masses of one layer of the wire, for each mode or for each atom.",
            quantity="mass",
        ),
        Keyword(
            "onsite", NUMBER_OR_ARRAY, "These are the force constants within a layer.", quantity="stiffness"
        ),
        Keyword(
            "hopping",
            NUMBER_OR_ARRAY,
            "These are the force constants from a layer (the rows) to the next one outwards. The matrix may "
            "be singular.",
            quantity="stiffness",
        ),
        Keyword(
            "contact",
            NUMBER_OR_ARRAY,
            "These are the force constants from the system (the rows) to the first layer. The system's own "
            "diagonal must already hold the contact's share.",
            quantity="stiffness",
        ),
        Keyword("unit", UNIT, "This is the unit of those three matrices, where their numbers name none."),
        Keyword(
            "atoms",
            ATOMS,
            "These atoms are the outermost layer of a structure, which is repeated to make the wire. They "
            "stand in place of the masses and the matrices.",
        ),
        Keyword(
            "from",
            PATH | mapping_of(PERFECT_WIRE),
            "With `atoms`, this structure of the perfect wire gives the forces.",
            if_absent="The forces are those at the end of the system's own structure.",
        ),
        Keyword(
            "sum_rule",
            FLAG,
            "With `true`, the diagonal blocks are mended so that the acoustic sum rule holds.",
            default=False,
        ),
        *LEAD_RECORDS,
    ],
    needs_one_of=("atoms", "masses"),
)
_OF_ANY_LEAD = ["sum_rule", "unit", *(record.name for record in LEAD_RECORDS)]
LEAD_OF_ATOMS = LEAD.part("atoms", ["atoms"], [*_OF_ANY_LEAD, "from"])
LEAD_OF_MATRICES = LEAD.part("matrices", ["masses", *LEAD_MATRICES], [*_OF_ANY_LEAD, "from"])
HALF = Section(
    "baths.lead.half",
    [
        Keyword(
            "side",
            choice_of("left", "right"),
            "The bath is the `left` or the `right` half of the system's crystal. A study of a crystal has "
            "one bath of each, and no other.",
            required=True,
        ),
        CRYSTAL_MASSES,
    ],
)
_ANY_LEAD = Alternatives(
    "lead",
    [(("side",), HALF), (("atoms", "from"), LEAD_OF_ATOMS), (LEAD_MATRICES, LEAD_OF_MATRICES)],
    Section(
        "lead.undecided",
        [
            *(keyword for keyword in LEAD.keywords if keyword.name != "masses"),
            replace(LEAD["masses"], value=CRYSTAL_MASSES.value | NUMBER_OR_ARRAY),
            replace(HALF["side"], required=False),
        ],
        needs_one_of=("atoms", "side", "onsite"),
    ),
)

ELECTRODE = Section(
    "baths.electrode",
    [
        *(
            replace(keyword, description="This lattice direction points out of the surface.")
            if keyword.name == "direction"
            else keyword
            for keyword in CUT_CRYSTAL
        ),
        Keyword(
            "normal",
            ARRAY,
            "This `[x, y, z]` is where `direction` points in the molecule's axes. Swept structures may have "
            "a list, with one for each.",
            if_absent="It points from the centre of this bath's atoms to that of the other bath's. If there "
            "is no such line, it is required.",
        ),
        replace(CRYSTAL_MASSES, description=f"{CRYSTAL_MASSES.description} They cannot be swept."),
    ],
)

_STORED_PROBE = Section("probe", [stored("probe", "true for a bath whose temperature is `probe`")])
_DESCRIBED = [
    Keyword(
        "temperature",
        mapping_of(Alternatives("temperature", [(("probe",), _STORED_PROBE)], DRAW)) | NUMBER,
        "This is the bath's temperature, from exactly 0 up. With `probe`, it is the one at which the bath "
        "takes no net heat. For a loss channel it may stand in place of `occupation`, and gives the Bose "
        "number at the frequency of each isolated mode.",
        quantity="temperature",
        if_absent="It is required, except for a loss channel.",
    ),
    Keyword(
        "spectrum",
        one_or_list_of(mapping_of(spectrum_kinds)),
        "This is the shape s(ω) of the spectral density, such as `{kind: drude, cutoff: 900}`. It may be a "
        "list of such terms, each with a `weight`. It goes with `coupling`, `friction` or `spring`.",
    ),
    Keyword(
        "coupling",
        PER_MODE,
        "The spectral density is Φ(ω) = `coupling` × s(ω). Give a list for its diagonal, values by mode, or "
        "a symmetric positive semi-definite matrix of any rank.",
        quantity="energy",
    ),
    Keyword(
        "counterterm",
        FLAG,
        "A bath softens the system by (2/π) ∫ Φ/ω dω. With `true`, that much is added back to V, as part of "
        "H_S. This key goes with `coupling`.",
        default=False,
    ),
    Keyword(
        "couples_to",
        choice_of("position", "momentum"),
        "A bath with a `coupling` acts on Q for `position`, and on P for `momentum`. So does its "
        "counter-term.",
        default="position",
    ),
    Keyword(
        "friction",
        PER_MODE,
        "In place of `coupling`, this gives by mode the rate γ of q̈ + γq̇ at low frequency. The spectrum "
        "must be linear there. `3 ps^-1` is a plain rate, with no 2π. The counter-term is implied.",
        quantity="rate",
    ),
    Keyword(
        "spring",
        mapping_of(Alternatives("spring", [(("along", "across"), BOND)], BY_MODE)) | PER_MODE,
        "In place of `coupling`, this gives by mode the static stiffness of the contact to a system of "
        "masses. The counter-term is implied. With `atoms` it may be `{along: …, across: …}`.",
        quantity="stiffness",
    ),
    Keyword("unit", UNIT, "This is the unit of `friction` or `spring`, where their numbers name none."),
    Keyword(
        "atoms",
        ATOMS,
        "The bath touches these atoms, such as `[3, last Au]`. Its `spring` or `friction` is then one "
        "number, which acts on x, y and z alike.",
        see="junctions.md#baths-on-atoms",
    ),
    Keyword(
        "loss",
        PER_MODE,
        "The bath is a Markovian loss channel, and this gives by mode its rate κ. `3 ps^-1` is a plain rate, "
        "and κ/2π = 5 MHz is `2 * pi * 5 us^-1`.",
        quantity="rate",
    ),
    Keyword(
        "occupation",
        PER_MODE,
        "A loss channel drives its modes towards this number of quanta n̄. Give one number, or "
        "values by mode.",
        default=0,
    ),
    Keyword(
        "lead",
        mapping_of(_ANY_LEAD),
        "The bath is a semi-infinite periodic wire, or one half of the system's crystal.",
        see="junctions.md#leads",
    ),
    Keyword(
        "electrode",
        mapping_of(ELECTRODE),
        "The bath is the surface of a crystal, to which a `spring` ties each of its `atoms`.",
        see="crystals.md#an-electrode",
    ),
    Keyword(
        "each",
        MODES,
        "This makes an independent bath on each mode of a range such as `2..-2`, named with the mode's "
        "number. Its strength is then one number, and that and its temperature may use the mode's "
        "number `u`.",
    ),
    Keyword(
        "switch",
        NUMBER,
        "This factor λ multiplies the coupling Hamiltonian, so the spectral density and the counter-term go "
        "as λ². A protocol changes it to bring the bath into contact, or to take it away.",
        if_absent="It is 1.",
    ),
]
_NEW = {
    name: undescribed(name, form.required[0])
    for form in FORMS
    for name in (*form.required, *form.optional)
    if all(keyword.name != name for keyword in _DESCRIBED)
}
BATH = Section("baths", [*_DESCRIBED, *_NEW.values()])
ANY_KEY_OF_A_BATH = BATH.part("any", [], BATH.by_name)
HALF_CRYSTAL_BATH = BATH.part("of_crystal", ["temperature", "lead"])


@cache
def section_of_bath(form: type[BathForm]) -> Section:
    """Return the keys of one form of bath."""
    temperature, optional = ["temperature"], [*form.optional, "each", "switch"]
    if form.needs_temperature:
        return BATH.part(f"with_{form.required[0]}", [*temperature, *form.required], optional)
    return BATH.part(f"with_{form.required[0]}", form.required, [*temperature, *optional])


# Until a key shows the form of a bath, every key is offered, and those of the usual form are asked for.
_USUAL = ["temperature", *CoupledBath.required]
_UNDECIDED = BATH.part("undecided", _USUAL, [name for name in BATH.by_name if name not in _USUAL])
_ANY_BATH = Alternatives("bath", [(form.required[:1], section_of_bath(form)) for form in FORMS], _UNDECIDED)
BATHS = Named(mapping_of(_ANY_BATH), "This is one bath, under a name of your choice.")
