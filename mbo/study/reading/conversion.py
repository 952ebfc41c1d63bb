"""Converts numbers that carry a unit, such as "6.2 meV", to the spectroscopic unit of their quantity.

Energies, frequencies and temperatures convert into each other by E = hν = ħω = hc/λ = k_B T.
"""

import re
from contextlib import suppress
from functools import cache
from typing import Any

from mbo.study.formats.text import Unreadable, shown
from mbo.study.reading.unit_names import is_in_hertz, is_molecular, misplaces_the_mole, names_in_unit, spelt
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
    "conductance_per_area": "MW/m^2K or GW/m^2K",
    "flux": "W/m^2 or GW/m^2",
    "noise": "eV^2/ps",
    "third_cumulant": "eV^3/ps",
}
_LONGEST_SYMBOL = 8  # A longer unit with a space, such as "inverse cm", is in words that would crowd an axis.
_FACTOR = r"[^\W\d]+(?:\^-?\d)?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:[*/ ]{_FACTOR}){{0,5}}")


def converted(value: Any, unit: str, quantity: str, system: str) -> Any:
    """Return a number or an array in the study's unit, or raise `Unreadable` if `unit` does not fit.

    Parameters
    ----------
    value
        The number or the array, in `unit`.
    unit
        The unit as it was typed.
    quantity
        What the value measures, as a key of `units.QUANTITIES`.
    system
        The study's units, "spectroscopic" or "natural".
    """
    text = spelt(unit, quantity)
    stored = Units(system)[quantity].label
    if stored in (text, unit):
        return value
    if quantity not in EXAMPLES:
        raise Unreadable(f"this is a plain number and takes no unit. Remove {shown(unit)}.")
    if system == "natural":
        raise Unreadable(
            f"natural units have no scale to convert {shown(unit)} to. Remove the unit, "
            "or set units: spectroscopic."
        )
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
    _check_names(unit, text, quantity)
    _check_factor_of_two_pi(unit, text, quantity, amount.check("1/[time]"))
    for base, factor in _routes(quantity, is_angular="rad" in text or quantity == "rate").items():
        if amount.is_compatible_with(base):
            return amount.to(base).magnitude * factor
    raise Unreadable(f"{shown(unit)} is not a unit of {quantity}. Use one such as {EXAMPLES[quantity]}.")


def _check_factor_of_two_pi(unit: str, text: str, quantity: str, is_inverse_time: bool) -> None:
    """Refuse a unit that leaves open whether it counts cycles or radians. `text` is its `spelt` form."""
    if is_inverse_time and not re.search("Hz|hertz|rad", text) and quantity in ("energy", "temperature"):
        raise Unreadable(f"{shown(unit)} could be an ordinary or an angular frequency. Write THz or rad/ps.")
    if quantity == "rate" and is_in_hertz(text):
        raise Unreadable(f"{shown(unit)} could be a plain rate or 2π times one. Write ps^-1 or rad/ps.")
    if quantity in ("stiffness", "quartic") and is_in_hertz(text) and "rad" not in text:
        raise Unreadable(f"in {shown(unit)}, Hz could be cycles or radians. Use {EXAMPLES[quantity]}.")


def _routes(quantity: str, is_angular: bool) -> dict[str, float]:
    """Return the units through which a quantity can be converted, each with its size in the stored unit."""
    from scipy import constants

    stored = Units("spectroscopic")[quantity].label
    inverse_metre = constants.h * constants.c  # The energy of 1/m, in J.
    if quantity in ("energy", "temperature", "rate"):
        in_joules = {"J": 1, "1/m": inverse_metre, "K": constants.k, "J/mol": 1 / constants.N_A}
        in_joules["1/s"] = constants.hbar if is_angular else constants.h
        stored_in_joules = constants.k if quantity == "temperature" else 100 * inverse_metre
        return {base: joules / stored_in_joules for base, joules in in_joules.items()}
    per_mole = {f"{stored}/mol": 1 / constants.N_A}
    others = {
        "mass": {"g/mol": 1.0},
        "stiffness": per_mole,
        "quartic": per_mole,
        "current": {"1/m/s": inverse_metre},
    }
    return {stored: 1.0} | others.get(quantity, {})


def quantity_of_unit(unit: str, preferred: str, system: str) -> str | None:
    """Return what a unit measures, or None. Where it could be several, as K can, `preferred` wins."""
    quantities = ("number", "energy", "temperature", "rate", "time", "mass", "stiffness", "quartic")
    is_stored_in = [quantity for quantity in quantities if Units(system)[quantity].label == unit]
    if is_stored_in:
        return preferred if preferred in is_stored_in else is_stored_in[0]
    if spelt(unit, "energy") == "hartree" and preferred not in ("temperature", "rate"):
        preferred = "energy"  # au could be any quantity, and the place tells which only where it stands alone
    for quantity in sorted(quantities, key=lambda quantity: quantity != preferred):
        with suppress(Unreadable):
            if converted(0.0, unit, quantity, system) == 0 or quantity == "temperature":
                return quantity
    return None


def shown_in(unit: str, quantity: str, system: str) -> Unit | None:
    """Return a unit with the factor from stored numbers to it, or None for the stored unit and for °C."""
    if spelt(unit, quantity) == Units(system)[quantity].label or converted(0.0, unit, quantity, system) != 0:
        return None
    is_in_words = len(unit) > _LONGEST_SYMBOL and " " in unit
    label = spelt(unit, quantity) if is_in_words else unit
    return Unit(label, 1 / float(converted(1.0, unit, quantity, system)))


def is_a_unit(text: str) -> bool:
    """Return whether a text is a unit of any quantity that has a dimension."""
    try:
        return bool(_UNIT.fullmatch(text)) and not _registry().Quantity(1, text).dimensionless
    except Exception:  # pint raises many kinds
        return False


def _check_names(unit: str, text: str, quantity: str) -> None:
    """Refuse a unit that pint reads, but as something that the user is unlikely to mean."""
    factors = []
    for word in names_in_unit(text):
        prefix, name, _ = next(iter(_registry().parse_unit_name(word)), ("", word, ""))
        if not is_molecular(prefix, name):
            raise Unreadable(
                f"{shown(unit)} is not a known unit of {quantity}: {word} would be the "
                f"{prefix}{name.replace('_', ' ')}. Use one such as {EXAMPLES[quantity]}."
            )
        factors.append((prefix, name))
    if misplaces_the_mole(factors):
        raise Unreadable(
            f"{shown(unit)} would be off by Avogadro's number. Write kcal and kJ with /mol, "
            "and eV, hartree and Ry without it."
        )


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
