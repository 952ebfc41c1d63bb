"""Numbers that carry a unit, such as "6.2 meV", in the spectroscopic unit of their quantity."""

import re
import unicodedata
from functools import cache
from typing import Any

from mbo.study.text import Unreadable, plain, shown
from mbo.study.units import Units

EXAMPLES = {
    "energy": "cm^-1, meV, THz or kJ/mol",
    "temperature": "K or meV",
    "time": "fs or ps",
    "mass": "amu",
    "stiffness": "eV/Å^2, mdyn/Å or N/m",
}
_FACTOR = r"[^\W\d]+(?:\^-?\d)?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:[*/ ]{_FACTOR}){{0,5}}")
_ALIASES = {
    "wavenumber": "cm^-1",
    "wavenumbers": "cm^-1",
    "Ha": "hartree",
    "Hartree": "hartree",
    "°C": "degC",
}


def converted(value: Any, unit: str, quantity: str, system: str) -> Any:
    """`value` is a number or an array."""
    spelt = _spelt(unit, quantity)
    own = Units(system)[quantity].label
    if own in (spelt, unit):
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
        if not _UNIT.fullmatch(spelt):
            raise ValueError
        amount = registry.Quantity(value, spelt.removeprefix("/") if spelt[0] != "/" else f"1{spelt}")
        amount.to_base_units()
    except Exception:  # pint raises many kinds
        raise Unreadable(
            f"{shown(unit)} is not a known unit. Use one such as {EXAMPLES[quantity]}."
        ) from None
    if (
        amount.check("1/[time]")
        and quantity in ("energy", "temperature")
        and not re.search("Hz|hertz|rad", spelt)
    ):
        raise Unreadable(f"{shown(unit)} could be an ordinary or an angular frequency. Write THz or rad/ps.")
    wavenumber = constants.h * constants.c
    in_joules = {"J": 1, "1/m": wavenumber, "K": constants.k, "J/mol": 1 / constants.N_A}
    in_joules["1/s"] = constants.hbar if "rad" in spelt else constants.h
    if quantity in ("energy", "temperature"):
        target = 100 * wavenumber if quantity == "energy" else constants.k
        routes = {base: joules / target for base, joules in in_joules.items()}
    else:
        routes = {own: 1.0} | ({"g/mol": 1.0} if quantity == "mass" else {})
    for base, factor in routes.items():
        if amount.is_compatible_with(base):
            return amount.to(base).magnitude * factor
    raise Unreadable(f"{shown(unit)} is not a unit of {quantity}. Use one such as {EXAMPLES[quantity]}.")


def _spelt(unit: str, quantity: str) -> str:
    """One spelling for cm-1, cm⁻¹ and cm**-1, and for the several Å."""
    unit = plain(unicodedata.normalize("NFKC", unit)).replace("**", "^").replace("·", "*")
    unit = re.sub(r"\s*([*/^])\s*", r"\1", _ALIASES.get(unit, unit))
    unit = re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", re.sub(r"\^[({](-?\d)[)}]", r"^\1", unit))
    if quantity == "stiffness":
        unit = (
            re.sub(r"\b(Å|A|[Aa]ng|Angstrom)\b", "angstrom", unit)
            .replace("Hartree", "hartree")
            .replace("Bohr", "bohr")
        )
    return "cm^-1" if unit in ("1/cm", "/cm") else unit


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
