"""Reads a tabulated spectrum: which columns, in which units, and whether its rows are a spectral density."""

from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.formats.data_files import USE_SEMICOLONS, DataFile
from mbo.study.formats.text import Unreadable, folded, shown, suggestion
from mbo.study.origin import Key
from mbo.study.reading.baths.headers import Header, read_header
from mbo.study.reading.conversion import converted
from mbo.study.reading.keys.bath_keys import TABLE
from mbo.study.reading.unit_names import spelt
from mbo.study.reading.values import Reader, Role

RIPPLE = 1e-3  # A Fourier transform may leave dips below 0 of this share of the peak, and they count as 0.
# Noise may put this share of the peak at ω = 0, or between Φ(ω) and −Φ(−ω). More suggests another quantity.
_LARGEST_AT_ZERO = 0.05
_SMALLEST_FREQUENCY = 1e-30  # The powers of a frequency below this share of the largest could underflow.
_AXIS_ROUNDING = 1e-12  # An axis from −ω to ω may miss 0 by this share of its end.
_SAME_UNIT = 1e-9  # Two spellings of one unit have factors that differ by less than this share.
_LISTS = ("frequencies", "values")


def read_table(reader: Reader, typed: dict[str, Any], key: Key, coupling: str) -> tuple[Array, Array]:
    """Read a tabulated spectral density, from a file or from two lists.

    Parameters
    ----------
    reader, typed, key
        The study's reader, the table's keys as they were typed, and where they stand.
    coupling
        How the bath's coupling was typed: "with a unit", "plain" if it is all 0 and 1, or else "scaled".
        It multiplies the table, and so decides whether a unit in the header applies.

    Returns
    -------
    omega, density : (row,)
        The ascending frequencies ω ≥ 0 and Φ(ω), both in the study's unit of energy.
    """
    table = reader.section(typed, key, TABLE)
    source = table.keys() & {"file", *_LISTS}
    if source == {"file"}:
        key, subject = (*key, "file"), f"{table['file']}: "
        data = reader.file(table["file"], key, most_rows=limits.TABLE_ROWS)
    elif source == set(_LISTS):
        columns = [reader.array(table[name], (*key, name), Role(), sweepable=False) for name in _LISTS]
        if columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
            raise reader.error(key, "frequencies and values must be two lists of one length.")
        data, subject = DataFile(np.column_stack(columns)), ""
    else:
        raise reader.error(key, "a table needs either file, or frequencies and values.")
    with reader.at(key, subject):
        count = data.values.shape[-1] if data.values.ndim == 2 else 1
        header = read_header(data.header, count)
        column = _column(table.get("column"), header, count)
        omega, density = _checked_rows(data, column).T
        if reader.units == "natural":
            _check_natural(header, column, table)
        else:
            omega = _in_wavenumbers(omega, _frequency_unit(header, column, table))
            density = _in_wavenumbers(density, _density_unit(header, column, table, coupling))
    return omega + 0.0, density + 0.0  # Adding 0.0 turns −0.0 into 0.0.


def _column(chosen: Any, header: Header, count: int) -> int:
    """Return the index of the column of Φ, which the study chooses by its number or its name."""
    if count < 2 or (count > 2 and chosen is None):
        choice = f"Choose Φ with column: 2, or up to {count}." if count > 2 else "Give both."
        raise Unreadable(f"a table has two columns, ω and Φ, and this has {count}. {choice}{USE_SEMICOLONS}")
    if chosen is None:
        return 1
    word = folded(chosen)
    named = [i for i, item in enumerate(header.columns) if word in (folded(item.label), folded(item.name))]
    if word.isdecimal() and len(word) < 9:  # A longer number is no column, and int() refuses a huge one.
        named = [int(word) - 1]
    if len(named) != 1 or not 0 < named[0] < count:
        near = suggestion(str(chosen), [column.name for column in header.columns[1:] if column.name])
        raise Unreadable(
            f"column {shown(chosen)} is not one column of Φ.{near} The first is ω, so give a number from "
            f"2 to {count}."
        )
    return named[0]


def _frequency_unit(header: Header, column: int, table: dict[str, Any]) -> str | None:
    """Return the unit of ω, or None for cm⁻¹. Refuse to guess if the header leaves it in doubt."""
    named, stated = header.columns[0].unit, table.get("frequency_unit")
    if stated is not None:
        if _contradict(named, str(stated)):
            raise Unreadable(
                f"its header puts ω in {named}, and frequency_unit is {stated}. Correct one of them."
            )
        return str(stated)
    unclear = named or header.stray_unit or _foreign(header.columns[column].unit)
    if unclear and not _factor(named):
        example = unclear if _factor(unclear) else "THz, or rad/ps for an angular frequency,"
        raise Unreadable(
            f"its header mentions {unclear}. Say what ω is in, with frequency_unit: {example} or "
            "frequency_unit: cm^-1."
        )
    return named


def _density_unit(header: Header, column: int, table: dict[str, Any], coupling: str) -> str | None:
    """Return the unit of the column of Φ, or None if its numbers are taken as they stand.

    Φ is the column times the coupling, so only one of the two can carry a unit.
    """
    first, named, stated = header.columns[0].unit, header.columns[column].unit, table.get("unit")
    if stated is not None:
        if folded(stated) == "1":
            return None
        if coupling == "with a unit" and _foreign(str(stated)):
            raise Unreadable("both unit and coupling give Φ a unit. Remove that of coupling, or set unit: 1.")
        if _contradict(named, str(stated)):
            raise Unreadable(
                f"its header puts Φ in {named}, and unit is {stated}. Correct one, or set unit: 1 to take "
                "the numbers as they stand."
            )
        return str(stated)
    # Φ is often in the unit of ω without saying so. With frequency_unit, a bare Φ is in cm⁻¹.
    mentioned = _foreign(named or header.stray_unit or (None if "frequency_unit" in table else first))
    if coupling == "with a unit" or not mentioned:
        return None
    # "a.u." means arbitrary units as often as atomic ones, unless ω is in them too.
    is_arbitrary = spelt(mentioned, "energy") == "hartree" and "u" in mentioned.lower() and first != mentioned
    if _factor(named) and coupling == "plain" and not is_arbitrary:
        return named
    example = mentioned if _factor(mentioned) else "meV, say,"
    raise Unreadable(
        f"its header mentions {mentioned}. Say what Φ is in, with unit: {example} or take the numbers as "
        "they stand, with unit: 1."
    )


def _check_natural(header: Header, column: int, table: dict[str, Any]) -> None:
    """Refuse units that differ. In natural units both columns are in the study's unit of energy."""
    for name in ("frequency_unit", "unit"):
        if name in table and folded(table[name]) != "1":
            converted(1.0, str(table[name]), "energy", "natural")
    first, second = header.columns[0].unit, header.columns[column].unit
    if first and second and spelt(first, "energy") != spelt(second, "energy") and "unit" not in table:
        raise Unreadable(
            f"its header puts ω in {first} and Φ in {second}, and natural units cannot convert them. "
            "Set units: spectroscopic, or take the numbers as they stand, with unit: 1."
        )


def _factor(unit: str | None) -> float:
    """Return the size of a unit in cm⁻¹, or 0 if it is no unit of energy."""
    try:
        return float(converted(1.0, unit, "energy", "spectroscopic")) if unit else 0.0
    except Unreadable:
        return 0.0


def _contradict(first: str | None, second: str) -> bool:
    """Tell whether both are units of energy, and differ."""
    factors = _factor(first), _factor(second)
    return all(factors) and not np.isclose(*factors, rtol=_SAME_UNIT, atol=0)


def _foreign(unit: str | None) -> str | None:
    """Return a unit if it is not cm⁻¹, and otherwise None."""
    return unit if unit and spelt(unit, "energy") != "cm^-1" else None


def _in_wavenumbers(values: Array, unit: str | None) -> Array:
    return values if unit is None else np.asarray(converted(values, unit, "energy", "spectroscopic"))


def _checked_rows(data: DataFile, column: int) -> Array:
    """Return the rows (ω, Φ) for ω ≥ 0 in ascending order, or refuse what is no spectral density."""
    rows = data.values[:, [0, column]]
    omega, density = rows.T
    if not 2 <= len(rows) <= limits.TABLE_ROWS:
        raise Unreadable(f"it has {len(rows):,} rows. Give from 2 to {limits.TABLE_ROWS:,}.")
    rows, peak = rows[np.argsort(omega)], density[omega >= 0].max(initial=0)
    mirrored = np.interp(-omega, rows[:, 0], rows[:, 1], right=np.nan)

    def refuse(is_broken: Array, fault: str, advice: str) -> None:
        if is_broken.any():
            raise Unreadable(f"{data.place(int(is_broken.argmax()))} {fault}. {advice}.")

    is_unsorted = np.append(False, np.diff(omega) * np.sign(omega[-1] - omega[0]) <= 0)
    advice = "Give ω in the first column, sorted, and each value once"
    refuse(is_unsorted, "repeats a frequency or is out of order", advice)
    is_not_odd = (np.abs(density + mirrored) > _LARGEST_AT_ZERO * peak) | (density > RIPPLE * peak)
    advice = "Give the spectral density, which is odd, or only its rows for ω ≥ 0"
    refuse((omega < 0) & is_not_odd, "has a negative frequency, at which Φ is not −Φ(−ω)", advice)
    is_tiny = (omega > 0) & (omega < _SMALLEST_FREQUENCY * omega.max())
    refuse(is_tiny, "has a frequency too small to compute with", "Set it to 0")
    refuse((omega >= 0) & (density < -RIPPLE * peak), "has a negative Φ, which no bath has", "Set it to 0")
    starts_high = (omega == 0) & (density > _LARGEST_AT_ZERO * peak)
    refuse(starts_high, "has Φ > 0 at ω = 0, where it must vanish", "If the column is Φ/ω, multiply it by ω")
    rows = rows[rows[:, 0] >= (_AXIS_ROUNDING * omega.max() if omega.min() < 0 else 0)]
    if len(rows) < 2 or not (rows[rows[:, 0] > 0, 1] > 0).any():
        raise Unreadable(f"Φ is 0 at every ω above 0. Check column {column + 1}.")
    return np.asarray(rows)
