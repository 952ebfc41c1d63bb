"""Lists the names that a unit may be made of, and what a chemist means by each.

Pint knows a thousand units, and reads most short words as one of them: `au` is the astronomical unit, `a` is
the year and `Ps` is the petasecond. So abbreviations are written out before pint sees them, and a unit that
has no place in molecular physics is refused.
"""

import re
import unicodedata
from functools import lru_cache

from mbo.study.formats.text import plain

# Units that are written out in words, each with the symbol that pint is given.
_PREFIXES = {"": "", "micro": "u", "milli": "m", "kilo": "k", "mega": "M", "giga": "G", "tera": "T"}
_GAPS = ("", " ", "-")
_WORDS = {
    **{f"{word}electron{gap}volt": f"{symbol}eV" for word, symbol in _PREFIXES.items() for gap in _GAPS},
    **{f"{word}hertz": f"{prefix}Hz" for word, prefix in _PREFIXES.items()},
    **dict.fromkeys(
        ("wavenumber", "wave number", "inverse centimeter", "inverse centimetre", "inverse cm"), "cm^-1"
    ),
    **dict.fromkeys(("hartree", "atomic unit"), "hartree"),
    "rydberg": "rydberg",
    "kelvin": "K",
    "joule": "J",
}
# These are recognised in any letter case.
UNIT_WORDS = {word + plural: unit for word, unit in _WORDS.items() for plural in ("", "s")}

# Pint does not know these spellings, or reads them as other units, such as H as the henry.
_ABBREVIATIONS = {
    **dict.fromkeys(("H", "Ha", "ha", "Eh", "E_h"), "hartree"),
    **dict.fromkeys(("mH", "mHa"), "millihartree"),
    **dict.fromkeys(("Ry", "ry", "RY", "Ryd"), "rydberg"),
    **dict.fromkeys(("ev", "EV"), "eV"),
    **dict.fromkeys(("thz", "Thz", "THZ"), "THz"),
    **dict.fromkeys(("atu", "aut"), "atomic_unit_of_time"),
    **dict.fromkeys(("mDyn", "mDyne"), "mdyn"),
    "mev": "meV",
    "Kcal": "kcal",
    "KJ": "kJ",
    "AMU": "amu",
    "°C": "degC",
}
# Only force constants hold a length, and elsewhere A is the ampere.
_LENGTHS = {
    **dict.fromkeys(("Å", "A", "AA", "ang", "Ang", "Angstrom", "Angstroms"), "angstrom"),
    **dict.fromkeys(("Bohr", "Bohrs", "BOHR"), "bohr"),
}
_FORCE_CONSTANTS = ("stiffness", "quartic")
# A lone au is the hartree, except for these quantities.
_ATOMIC_UNITS = {"time": "atomic_unit_of_time", "stiffness": "hartree/bohr^2", "quartic": "hartree/bohr^4"}
_AU = re.compile(r"(?i)\b(?:a\.\s?u\b\.?|au(?![^\W\d])|atomic units?\b)")
# This matches one factor of a compound unit, such as /bohr^2.
_NAME = re.compile(r"(?P<divides>/?)(?P<name>°?[^\W\d]+)(?P<power>\^-?\d)?")

# The units that have a use in molecular physics, by pint's full names and by the prefixes that they may have.
_TAKE_ANY_PREFIX = {"electron_volt", "joule", "hertz", "kelvin", "radian", "watt", "pascal"}
_TAKE_SMALL_PREFIXES = {
    *("second", "meter", "gram", "dalton", "mole", "newton", "dyne"),
    *("erg", "calorie", "international_calorie", "hartree", "rydberg"),
}
_SMALL_PREFIXES = {"kilo", "centi", "milli", "micro", "nano", "pico", "femto", "atto", "zepto", "yocto"}
_TAKE_NO_PREFIX = {
    *("angstrom", "bohr", "micron", "reciprocal_centimeter", "turn", "minute", "particle"),
    *("degree_Celsius", "degree_Fahrenheit", "degree_Rankine", "delta_degree_Celsius"),
    *("unified_atomic_mass_unit", "atomic_mass_constant", "electron_mass", "proton_mass", "neutron_mass"),
    *("atomic_unit_of_time", "atomic_unit_of_temperature", "atomic_unit_of_force", "rydberg_constant"),
    *("boltzmann_constant", "molar_gas_constant", "planck_constant", "dirac_constant", "speed_of_light"),
}


@lru_cache(maxsize=256)  # Each number of a long list asks for the same unit.
def spelt(unit: str, quantity: str) -> str:
    """Return the one spelling of a unit that pint reads as the user means it.

    For example, cm-1, cm⁻¹ and 1/cm all become cm^-1. The meaning of `au` depends on the `quantity`: it is
    the hartree for an energy, and the bohr in the stiffness Ry/au^2.
    """
    unit = plain(unicodedata.normalize("NFKC", unit)).replace("**", "^").replace("·", "*")
    unit = re.sub(r"\ba_?0", "bohr", _AU.sub("au", unit)).replace("° ", "°")
    if unit == "au":
        return _ATOMIC_UNITS.get(quantity, "hartree")
    unit = re.sub(r"\s*([*/^])\s*", r"\1", UNIT_WORDS.get(unit.lower(), unit))
    # A power gets a caret and loses its brackets, so that cm-1 and cm^{-1} become cm^-1.
    unit = re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", re.sub(r"\^[({](-?\d)[)}]", r"^\1", unit))
    if quantity in _FORCE_CONSTANTS:  # kcal/(mol Å^2) becomes kcal/mol/Å^2.
        unit = re.sub(r"/\((\w+)[ *](\w+\^[24])\)$", r"/\1/\2", unit)
    if quantity == "conductance_per_area":  # In MW/m²K and MW/(m² K), the kelvin divides too.
        unit = re.sub(r"/\(?(\w+\^2)[ *-]?K\)?$", r"/\1/K", unit)
    unit = _NAME.sub(lambda factor: _written_out(factor, quantity), unit)
    unit = re.sub(r"^rad[ .*]?([pfn]?s)\^-1$", r"rad/\1", unit)
    return "cm^-1" if unit in ("1/cm", "/cm") else unit


def _written_out(factor: re.Match[str], quantity: str) -> str:
    """Return one factor of a compound unit, such as /au^2, with the name that pint knows."""
    name, power = factor["name"], factor["power"] or ""
    if name == "au":
        is_in_denominator = bool(factor["divides"]) != power.startswith("^-")
        denominator = "bohr" if quantity in _FORCE_CONSTANTS else "atomic_unit_of_time"
        name = denominator if is_in_denominator else "hartree"
    elif quantity in _FORCE_CONSTANTS:
        name = _LENGTHS.get(name, name)
    return factor["divides"] + _ABBREVIATIONS.get(name, UNIT_WORDS.get(name.lower(), name)) + power


def names_in_unit(unit: str) -> list[str]:
    """Return the names of which a unit is made, such as kcal and mol."""
    return [factor["name"] for factor in _NAME.finditer(unit)]


def is_in_hertz(unit: str) -> bool:
    """Tell whether a unit holds the hertz, with any prefix and in any spelling."""
    return bool(re.search("Hz|hertz", spelt(unit, "energy")))


def is_molecular(prefix: str, name: str) -> bool:
    """Tell whether a unit, given by pint's full prefix and name, has a use in molecular physics."""
    if name in _TAKE_SMALL_PREFIXES:
        return not prefix or prefix in _SMALL_PREFIXES
    return name in _TAKE_ANY_PREFIX or (name in _TAKE_NO_PREFIX and not prefix)


def misplaces_the_mole(factors: list[tuple[str, str]]) -> bool:
    """Tell whether a unit is off by Avogadro's number, as kcal is for kcal/mol, and eV/mol is for eV.

    `factors` are pint's full prefix and name of each part of the unit.
    """
    names = {name for _, name in factors}
    if "mole" in names:
        return bool(names & {"electron_volt", "hartree", "rydberg"})
    is_molar = ("kilo", "joule") in factors or bool(names & {"calorie", "international_calorie"})
    return is_molar and "particle" not in names
