"""Declares the keys of `system`, for each of its forms."""

from dataclasses import replace
from functools import cache

from mbo.study.reading.keys.keywords import (
    ANYTHING,
    FLAG,
    TEXT,
    UNIT,
    Alternatives,
    Keyword,
    Named,
    Section,
    choice_of,
    list_of,
    mapping_of,
    one_or_list_of,
    stored,
)
from mbo.study.reading.keys.value_keys import (
    ARRAY,
    BY_MODE,
    DATA,
    FIXED_NUMBER,
    NUMBER,
    NUMBER_OR_ARRAY,
    PATH,
    PER_MODE,
)
from mbo.study.systems.systems import FORMS

ATOMS = FIXED_NUMBER | list_of(one_or_list_of(FIXED_NUMBER))
TERM_ROWS = list_of(list_of(NUMBER, (3, 4)))
BOND_FILE = DATA.part("bonds", ["file"])

# The sites of a chain, a lattice or a network are either oscillators or masses.
OF_OSCILLATORS, OF_MASSES = ("frequency", "bond"), ("mass", "spring", "pinning")
_SITE_KEYWORDS = [
    Keyword(
        "frequency",
        PER_MODE,
        "Each site is an oscillator with Ω_u = V_uu = `frequency`. Give either this and `bond`, or `mass` "
        "and `spring`.",
        quantity="energy",
    ),
    Keyword(
        "bond",
        NUMBER_OR_ARRAY,
        "This is the element V_uv between two oscillators that a bond joins. Give one value for all bonds, "
        "or a list.",
        quantity="energy",
    ),
    Keyword("mass", PER_MODE, "Each site is a mass m, with the kinetic energy p²/2m.", quantity="mass"),
    Keyword(
        "spring",
        NUMBER_OR_ARRAY,
        "A bond between two masses has the energy ½ `spring` (q_u − q_v)². Give one value for all bonds, or "
        "a list, which includes those to a wall.",
        quantity="stiffness",
    ),
    Keyword(
        "pinning",
        PER_MODE,
        "This ties each mass to its place, with the energy ½ `pinning` q_u².",
        quantity="stiffness",
        if_absent="Nothing is pinned.",
    ),
    Keyword("unit", UNIT, "This is the unit of `spring` and `pinning`, where their numbers name none."),
]
_ENDS = Keyword(
    "ends",
    choice_of("fixed", "free") | list_of(choice_of("fixed", "free"), (2, 2)),
    "A `fixed` end has a spring to a wall, and a `free` one has none. A list such as `[fixed, free]` gives "
    "the left and the right end separately. Only masses have ends.",
    default="fixed",
)


def _sites(name: str, shape: list[Keyword], *of_masses: Keyword) -> Section:
    return Section(f"system.{name}", [*shape, *_SITE_KEYWORDS, *of_masses], ("frequency", "mass"))


CHAIN = _sites(
    "chain",
    [Keyword("modes", FIXED_NUMBER, "The chain has this many sites. It may be swept.", required=True)],
    _ENDS,
)
LATTICE = _sites(
    "lattice",
    [
        Keyword(
            "shape",
            list_of(FIXED_NUMBER, (2, 2)),
            "This is `[length, width]`, in sites. Modes are numbered across the width first, and `ends` "
            "applies to the two ends of the length. The length may be swept.",
            required=True,
        )
    ],
    _ENDS,
)
NETWORK = _sites(
    "network",
    [
        Keyword("modes", FIXED_NUMBER, "The network has this many sites.", required=True),
        Keyword(
            "bonds",
            list_of(list_of(NUMBER, (2, 3))) | mapping_of(BOND_FILE),
            "Each bond is `[u, v]`, or `[u, v, strength]` if it has a `bond` or `spring` of its own. The "
            "list may also be `{file: NAME}`.",
            required=True,
        ),
    ],
)


@cache
def forms_of_sites(sites: Section) -> tuple[Section, Section]:
    """Return the keys of a chain, a lattice or a network if it has oscillators, and if it has masses."""
    shape = [keyword.name for keyword in sites.keywords if keyword.required]
    of_masses = [name for name in sites.by_name if name not in (*shape, *OF_OSCILLATORS, "mass")]
    return (
        sites.part("oscillators", [*shape, "frequency"], ["bond"]),
        sites.part("masses", [*shape, "mass"], of_masses),
    )


def _either_form(sites: Section) -> Alternatives:
    oscillators, masses = forms_of_sites(sites)
    return Alternatives(f"{sites.name}.form", [(OF_OSCILLATORS, oscillators), (OF_MASSES, masses)], sites)


MASSES_BY_ELEMENT = mapping_of(Named(NUMBER, "This is the new mass of these atoms, in amu."))
STRUCTURE = Section(
    "system.structure",
    [
        Keyword(
            "file",
            PATH,
            "This file holds the Hessian, and its content shows its format and its units. It may be a swept "
            "name, and from Python also ASE's `VibrationsData` or `Vibrations`.",
            required=True,
            advice="the path of the Hessian",
        ),
        Keyword(
            "geometry",
            PATH,
            "This file gives the atoms, if the Hessian's file has none. It is an `.xyz`, `coord`, `.mol` or "
            "`.sdf` file, or the output of GAMESS or NWChem. With ASE installed, it may also be `.pdb`, "
            "`.gen`, `.cif` or `POSCAR`.",
            if_absent="The file beside the Hessian that fits it best is taken.",
        ),
        Keyword(
            "unit",
            UNIT,
            "This is the unit of a bare matrix in a text or `.npy` file, such as `hartree/bohr^2`. It needs "
            "`geometry`. For these two, `mbo init` takes `--unit` and `--geometry`.",
            if_absent="The file's format fixes the unit.",
        ),
        Keyword(
            "masses",
            MASSES_BY_ELEMENT | list_of(MASSES_BY_ELEMENT),
            "These masses replace those of an element or of an atom, as in `{H: 2.014, 3: m}`. They may be "
            "swept.",
            quantity="mass",
            if_absent="Standard atomic weights are used, or the file's masses where they are over "
            "3% from those.",
        ),
        Keyword(
            "frozen",
            ATOMS,
            "These atoms do not move. `[]` frees those that the file only marks as fixed.",
            if_absent="The atoms that the file marks are frozen.",
        ),
        Keyword(
            "numbering",
            choice_of("file", "hessian"),
            "With `file`, the study's atom numbers count all atoms of the file. With `hessian`, they count "
            "only those that the Hessian has rows for.",
            if_absent="It is `hessian`, with a warning if the file has frozen atoms.",
        ),
        Keyword(
            "project",
            FLAG,
            "With `true`, the rigid motions are projected out of the Hessian. Set `false` for a structure "
            "that is held in place.",
            if_absent="They are projected out, unless atoms are frozen or there are leads.",
        ),
        stored("molecules", "the atoms and the Hessian of each file", replaces="file"),
        stored("slab", "what the sum over wave vectors needs of a periodic slab"),
    ],
)

CUT_CRYSTAL = [
    Keyword(
        "file",
        PATH,
        "This is phonopy's YAML, `FORCE_SETS`, `FORCE_CONSTANTS` or `force_constants.hdf5`. From Python it "
        "may also be a `Phonopy` object, or ASE's `Atoms` with a calculator.",
        required=True,
        advice="the path of phonopy's file",
    ),
    Keyword(
        "direction",
        list_of(FIXED_NUMBER, (3, 3)),
        "These three whole numbers are a lattice direction of the file's unit cell. It points from the left "
        "half to the right one.",
        required=True,
        advice="a lattice direction, such as [0, 0, 1]",
    ),
    Keyword(
        "supercell",
        list_of(one_or_list_of(FIXED_NUMBER), (3, 3)),
        "The forces were computed in this supercell, which is three numbers or a 3 × 3 matrix. ASE's `Atoms` "
        "need one too.",
        if_absent="The one that the file states is taken.",
    ),
    Keyword(
        "geometry",
        PATH,
        "This file gives the unit cell, if `file` has only forces. It is a `POSCAR`, an input of pw.x or "
        "`phonopy_disp.yaml`.",
        if_absent="mbo takes phonopy's YAML beside the file, or else the `POSCAR-unitcell` or "
        "`POSCAR` there.",
    ),
    stored("forces", "the crystal's force constants", replaces="file"),
]
CRYSTAL_MASSES = Keyword(
    "masses",
    MASSES_BY_ELEMENT,
    "These masses replace those of the crystal's elements, as in `{Si: 72.63}`.",
    quantity="mass",
    if_absent="The file's masses are used.",
)
LAYER = Section(
    "system.crystal.layers",
    [
        Keyword("periods", NUMBER, "The film is this many periods thick, which may be 0.", required=True),
        replace(CRYSTAL_MASSES, if_absent="The file's masses are used, whatever the halves have."),
        Keyword(
            "per",
            choice_of("plane", "layer"),
            "With `plane`, a random mass is drawn for each atomic plane, and `u` in a mass counts those "
            "planes. With `layer`, both go by whole films.",
            default="plane",
        ),
    ],
)
LAYER_GROUP = Section(
    "system.crystal.layers.group",
    [
        Keyword("repeat", NUMBER, "The group of films occurs this many times.", required=True),
        Keyword(
            "layers", list_of(mapping_of(LAYER)), "These are its films, from left to right.", required=True
        ),
    ],
)
_LAYER_OR_GROUP = Alternatives("layer_or_group", [(tuple(LAYER_GROUP.by_name), LAYER_GROUP)], LAYER)
CRYSTAL = Section(
    "system.crystal",
    [
        *CUT_CRYSTAL,
        Keyword(
            "layers",
            list_of(mapping_of(_LAYER_OR_GROUP)),
            "These films lie between the two halves, from left to right. An entry may also be a group, as in "
            "`{repeat: 5, layers: [...]}`.",
            if_absent="The interface is abrupt.",
            see="crystals.md#layers",
        ),
    ],
)

QUARTIC = Section(
    "system.quartic",
    [
        Keyword(
            "modes",
            PER_MODE,
            "This adds ¼ λ_u Q_u⁴. Give one λ for all modes, a list, or values by mode. It may also stand "
            "directly after `quartic`.",
        ),
        Keyword(
            "bonds",
            NUMBER | list_of(list_of(NUMBER, (3, 3))),
            "Each row `[u, v, λ]` adds ¼ λ (Q_u − Q_v)⁴. A single λ adds that on every bond of a chain, a "
            "lattice or a network, including those to a wall.",
        ),
        Keyword(
            "unit",
            UNIT,
            "This is the unit of λ. With masses the coordinates are q, and λ needs a unit such as `eV/Å^4`.",
        ),
    ],
    needs_one_of=("modes", "bonds"),
)

_OF_FORMS = [
    Keyword(
        "frequencies",
        NUMBER_OR_ARRAY,
        "This list has the frequency Ω_u of each mode. Without `potential`, the modes are uncoupled, with "
        "H_S = Σ Ω_u a_u†a_u, and in a rotating frame a frequency may then be 0 or negative.",
        quantity="energy",
    ),
    Keyword(
        "potential",
        FIXED_NUMBER | ARRAY,
        "This is the symmetric matrix V of the potential energy ½ Σ V_uv Q_u Q_v. It goes with "
        "`frequencies`.",
        quantity="energy",
        goes_with="frequencies",
    ),
    Keyword(
        "hamiltonian",
        ARRAY,
        "This is the real symmetric 2n × 2n matrix M of H_S = ½ xᵀMx, with x = (Q1…Qn, P1…Pn). It stands in "
        "place of all other terms.",
        quantity="energy",
    ),
    Keyword(
        "masses",
        NUMBER_OR_ARRAY,
        "This list has the mass of each mode, or of each atom with its three modes. It goes with "
        "`force_constants`.",
        quantity="mass",
        goes_with="force_constants",
    ),
    Keyword(
        "force_constants",
        FIXED_NUMBER | ARRAY,
        "This is the Hessian k of the masses. It must name its unit, such as eV/Å², mdyn/Å, kcal/mol/Å² or "
        "N/m. Its rows may be wrapped over several lines.",
        quantity="stiffness",
        goes_with="masses",
    ),
    Keyword(
        "chain", mapping_of(_either_form(CHAIN)), "The system is a row of sites, each bound to the next."
    ),
    Keyword("lattice", mapping_of(_either_form(LATTICE)), "The system is a square lattice of sites."),
    Keyword("network", mapping_of(_either_form(NETWORK)), "The system is sites with any list of bonds."),
    Keyword(
        "structure",
        PATH | mapping_of(STRUCTURE),
        "The system is a molecule, read from the file of its Hessian.",
        see="junctions.md",
    ),
    Keyword(
        "crystal",
        mapping_of(CRYSTAL),
        "The system is an interface or a superlattice, made from phonopy's force constants.",
        see="crystals.md",
    ),
]
_ADDED = [
    Keyword(
        "hopping",
        TERM_ROWS,
        "Each row `[u, v, g, phase]` adds g e^(i phase) a_u†a_v and its Hermitian conjugate. The phase is in "
        "radians, and is 0 if left out.",
        quantity="energy",
    ),
    Keyword(
        "pairing",
        TERM_ROWS,
        "Each row `[u, v, g, phase]` adds g e^(i phase) a_u†a_v† and its Hermitian conjugate, or half of "
        "that for u = v.",
        quantity="energy",
    ),
    Keyword(
        "cyclotron",
        list_of(list_of(NUMBER, (3, 3))),
        "Each row `[u, v, rate]` adds a magnetic field. For equal masses, q̈_u gains rate × q̇_v, and q̈_v "
        "gains −rate × q̇_u.",
        quantity="energy",
    ),
    Keyword(
        "quartic",
        mapping_of(Alternatives("quartic_terms", [(QUARTIC.needs_one_of, QUARTIC)], BY_MODE)) | PER_MODE,
        "This adds terms of fourth order, such as ¼ λ_u Q_u⁴, which are treated approximately.",
        see="drives.md#quartic-terms",
    ),
    Keyword(
        "force",
        PER_MODE,
        "This adds −F · Q to the Hamiltonian, with one F for each mode. It needs a protocol.",
        quantity="energy",
        see="protocols.md#what-can-change",
    ),
    Keyword(
        "names",
        one_or_list_of(TEXT),
        "This list has one word for each mode, such as `[cavity, mirror]`. A name may then stand wherever "
        "the mode's number does.",
    ),
]


def undescribed(name: str, selector: str) -> Keyword:
    """Declare a key that a new form of system or of bath names, until someone describes it here."""
    return Keyword(name, ANYTHING, f"This key belongs to the form that `{selector}` selects.")


_DESCRIBED = {keyword.name: keyword for keyword in _OF_FORMS}
_NEW = {
    name: undescribed(name, form.keys[0]) for form in FORMS for name in form.keys if name not in _DESCRIBED
}
SYSTEM = Section(
    "system",
    [*_OF_FORMS, *_NEW.values(), *_ADDED],
    needs_one_of=tuple(dict.fromkeys(["frequencies", *(form.keys[0] for form in FORMS)])),
)
