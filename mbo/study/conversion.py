"""Numbers that carry a unit, such as "6.2 meV", in the spectroscopic unit of their quantity."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

from mbo.study.text import Unreadable, plain, shown
from mbo.study.units import Unit, Units

EXAMPLES = {
    "energy": "cm^-1, meV, THz or kJ/mol",
    "temperature": "K or meV",
    "rate": "ps^-1, cm^-1 or meV",
    "time": "fs or ps",
    "mass": "amu",
    "stiffness": "eV/Å^2, mdyn/Å or N/m",
    "quartic": "eV/Å^4",
    "current": "nW or eV/ps",
    "conductance": "pW/K",
    "noise": "eV^2/ps",
    "third_cumulant": "eV^3/ps",
}
_FACTOR = r"[^\W\d]+(?:\^-?\d)?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:[*/ ]{_FACTOR}){{0,5}}")
_PREFIXES = {"": "", "micro": "u", "milli": "m", "kilo": "k", "mega": "M", "giga": "G", "tera": "T"}
_WORDS = {
    **{
        f"{word}electron{gap}volt": f"{prefix}eV"
        for word, prefix in _PREFIXES.items()
        for gap in ("", " ", "-")
    },
    **{f"{word}hertz": f"{prefix}Hz" for word, prefix in _PREFIXES.items()},
    **dict.fromkeys(
        ("wavenumber", "wave number", "inverse centimeter", "inverse centimetre", "inverse cm"), "cm^-1"
    ),
    **dict.fromkeys(("hartree", "atomic unit"), "hartree"),
    "rydberg": "rydberg",
    "kelvin": "K",
    "joule": "J",
}
UNIT_WORDS = {
    word + plural: unit for word, unit in _WORDS.items() for plural in ("", "s")
}  # in any letter case
_ALIASES = {
    **dict.fromkeys(("Ha", "Eh", "E_h", "a.u.", "a.u", "A.U.", "au", "AU"), "hartree"),
    **{
        "Ryd": "rydberg",
        "Ry": "rydberg",
        "°C": "degC",
        "ev": "eV",
        "EV": "eV",
        "mev": "meV",
        "thz": "THz",
        "THZ": "THz",
    },
}


def converted(value: Any, unit: str, quantity: str, system: str) -> Any:
    """`value` is a number or an array."""
    text = spelt(unit, quantity)
    own = Units(system)[quantity].label
    if own in (text, unit):
        return value
    if quantity not in EXAMPLES:
        raise Unreadable(f"this is a plain number and takes no unit. Remove {shown(unit)}.")
    if system == "natural":
        raise Unreadable(
            f"natural units have no scale to convert {shown(unit)} to. Remove the unit, "
            "or set units: spectroscopic."
        )
    from scipy import constants

    registry = _registry()
    try:
        if not _UNIT.fullmatch(text):
            raise ValueError
        amount = registry.Quantity(value, f"1{text}" if text[0] == "/" else text)
        amount.to_base_units()
    except Exception:  # pint raises many kinds
        raise Unreadable(
            f"{shown(unit)} is not a known unit. Use one such as {EXAMPLES[quantity]}."
        ) from None
    if (
        amount.check("1/[time]")
        and quantity in ("energy", "temperature")
        and not re.search("Hz|hertz|rad", text)
    ):
        raise Unreadable(f"{shown(unit)} could be an ordinary or an angular frequency. Write THz or rad/ps.")
    if quantity == "rate" and re.search("Hz|hertz", text):
        raise Unreadable(f"{shown(unit)} could be a plain rate or 2π times one. Write ps^-1 or rad/ps.")
    wavenumber = constants.h * constants.c
    in_joules = {"J": 1, "1/m": wavenumber, "K": constants.k, "J/mol": 1 / constants.N_A}
    in_joules["1/s"] = constants.hbar if "rad" in text or quantity == "rate" else constants.h
    if quantity in ("energy", "temperature", "rate"):
        target = constants.k if quantity == "temperature" else 100 * wavenumber
        routes = {base: joules / target for base, joules in in_joules.items()}
    else:
        routes = {own: 1.0} | ({"g/mol": 1.0} if quantity == "mass" else {})
    if quantity in ("stiffness", "quartic"):
        routes[f"{own}/mol"] = 1 / constants.N_A
    if quantity == "current":
        routes["1/m/s"] = wavenumber
    for base, factor in routes.items():
        if amount.is_compatible_with(base):
            return amount.to(base).magnitude * factor
    raise Unreadable(f"{shown(unit)} is not a unit of {quantity}. Use one such as {EXAMPLES[quantity]}.")


def quantity_of_unit(unit: str, preferred: str, system: str) -> str | None:
    """What a unit measures. Kelvin and meV can each be a temperature or an energy."""
    quantities = ("number", "energy", "temperature", "rate", "time", "mass", "stiffness", "quartic")
    is_stored_in = [quantity for quantity in quantities if Units(system)[quantity].label == unit]
    if is_stored_in:
        return preferred if preferred in is_stored_in else is_stored_in[0]
    for quantity in sorted(quantities, key=lambda quantity: quantity != preferred):
        with suppress(Unreadable):
            if converted(0.0, unit, quantity, system) == 0 or quantity == "temperature":
                return quantity
    return None


def shown_in(unit: str, quantity: str, system: str) -> Unit | None:
    """The unit, with the factor that takes a stored number to it. None if it is the stored one, or °C."""
    if spelt(unit, quantity) == Units(system)[quantity].label or converted(0.0, unit, quantity, system) != 0:
        return None
    return Unit(
        spelt(unit, quantity) if len(unit) > 8 and " " in unit else unit,
        1 / float(converted(1.0, unit, quantity, system)),
    )


def is_a_unit(text: str) -> bool:
    """Of any quantity."""
    try:
        return bool(_UNIT.fullmatch(text)) and not _registry().Quantity(1, text).dimensionless
    except Exception:  # pint raises many kinds
        return False


def spelt(unit: str, quantity: str) -> str:
    """One spelling for cm-1, cm⁻¹ and cm**-1, and for the several Å."""
    unit = plain(unicodedata.normalize("NFKC", unit)).replace("**", "^").replace("·", "*")
    unit = re.sub(
        r"\s*([*/^])\s*", r"\1", UNIT_WORDS.get(unit.lower()) or _ALIASES.get(re.sub(r"\s", "", unit), unit)
    )
    unit = re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", re.sub(r"\^[({](-?\d)[)}]", r"^\1", unit))
    if quantity in ("stiffness", "quartic"):
        unit = (
            re.sub(r"\b(Å|A|[Aa]ng|Angstrom)\b", "angstrom", unit)
            .replace("Hartree", "hartree")
            .replace("Bohr", "bohr")
        )
        unit = re.sub(r"/\((\w+)[ *](\w+\^[24])\)$", r"/\1/\2", unit)
    unit = re.sub(r"^rad[ .*]?([pfn]?s)\^-1$", r"rad/\1", re.sub(r"^cm \^", "cm^", unit))
    return "cm^-1" if unit in ("1/cm", "/cm") else unit


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
