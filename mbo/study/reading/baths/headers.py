"""Finds the names and units of a table's columns in whatever stands above its rows.

A header has no standard form, so this only reports what it can tell. `tables` asks the user about the rest.
While a line is split into labels, a NUL character stands in for each space that must not split it.
"""

import re
import unicodedata
from dataclasses import dataclass

from mbo.study.reading.conversion import is_a_unit
from mbo.study.reading.unit_names import UNIT_WORDS, spelt

# The symbols of the units of energy and frequency, in their usual spellings.
_SYMBOL = (
    r"cm\s?(?:\^|\*\*)?\s?[({]?-1[)}]?|1\s?/\s?cm"
    r"|(?:rad\s?/\s?|1\s?/\s?)[pfn]?s|(?:rad[ .*]?)?[pfn]?s\^?[({]?-1[)}]?"
    r"|k(?:J|cal)\s?/\s?mol|(?i:[mμu]?eV|[kMGT]?Hz)|[Aa]\.\s?[Uu]\.?|au|AU|Ha|E_?h|Ryd?"
)
# Such a symbol or a unit's name, where it is not part of a longer word.
_ENERGY = re.compile(
    rf"(?<![^\W\d_])(?:(?i:{'|'.join(sorted(UNIT_WORDS, key=len, reverse=True))})|{_SYMBOL})(?![^\W_])"
)
_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]|\{[^{}]*\}")
# A K is taken for kelvin only where a unit belongs, as in T (K), T/K or T in K.
_KELVIN = re.compile(r"(?:[(\[/_]|\bin )\s*K\s*[)\]]?$")
_NO_UNIT = re.compile(r"(?i)arb|dimensionless|normali[sz]ed|^\W*1?\W*$")
# A word that starts like this leads up to a unit, and so continues the label before it.
_JOINS = re.compile(r"(?:in|units?|of|per|/)$|[(\[{/]")
_MARKUP = re.compile(r"[$\\]|mathrm|^[#%!/@\s]+(?i:columns?:)?")  # LaTeX, and the mark of a comment
_LONGEST_LINE = 2000  # No header needs more characters, and the patterns above are slow on very long lines.


@dataclass(frozen=True)
class Column:
    """A column's whole label, and its unit as the header spells it, which may be one that mbo lacks."""

    label: str = ""
    unit: str | None = None

    @property
    def name(self) -> str:
        """The label without its unit."""
        if not self.unit:
            return self.label
        return self.label.split(self.unit)[0].rstrip(" ([{/_").removesuffix(" in")


@dataclass(frozen=True)
class Header:
    """A table's columns, and any unit besides cm⁻¹ that its header names for no column in particular."""

    columns: list[Column]
    stray_unit: str | None


def read_header(text: str, count: int) -> Header:
    """Return what the text above a table says about its `count` columns.

    The labels are in the last line that has words. That may be a row of units, below a row of names.
    """
    cleaned = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    lines = [_MARKUP.sub("", line[:_LONGEST_LINE]).strip() for line in cleaned]
    lines = [line for line in lines if re.search(r"[^\W\d]", line)]
    columns = [Column()] * count
    if lines and (labels := _labels(lines[-1], count)):
        columns, lines = [Column(label, _unit_of(label)) for label in labels], lines[:-1]
        if lines and not any(column.name for column in columns) and (names := _labels(lines[-1], count)):
            columns = [Column(name, column.unit) for name, column in zip(names, columns)]
    mentions = (match for line in lines for match in _ENERGY.finditer(line))
    # The unit of a value, such as 20 meV, says nothing about a column.
    units = (match[0] for match in mentions if not re.search(r"\d\s?$", match.string[: match.start()]))
    return Header(columns, next((unit for unit in units if spelt(unit, "energy") != "cm^-1"), None))


def _labels(line: str, count: int) -> list[str] | None:
    """Split a line at the first separator that gives `count` labels, or return None if none does."""
    masked = _BRACKETS.sub(lambda match: re.sub(r"[\s,;|]", "\0", match[0]), line)
    for separator in (r";", r",", r"\t+", r"\|", r"\s{2,}", r"\s+", None):
        pieces = re.split(separator, masked) if separator else _grouped(masked)
        labels = [piece.replace("\0", " ").strip().strip("\"'") for piece in pieces if piece.strip()]
        if separator == r"\s+" and len(_grouped(masked)) < count and not all(map(_unit_of, labels)):
            continue  # This would part a unit from its name.
        if len(labels) == count and not re.search(r"[=:]", masked):
            return labels
    return None


def _grouped(line: str) -> list[str]:
    """Split a line into words, and join each unit and what leads up to it to the name before."""
    labels: list[str] = []
    for word in _ENERGY.sub(lambda match: match[0].replace(" ", "\0"), line).split():
        belongs = _JOINS.match(word) or _ENERGY.fullmatch(word.replace("\0", " "))
        if labels and (belongs or re.search(r"(?: in| of|/)$", labels[-1])):
            labels[-1] += f" {word}"
        else:
            labels.append(word)
    return labels


def _unit_of(label: str) -> str | None:
    """Return the unit that a label names, in brackets or not, or None if it names none."""
    for bracket in reversed(_BRACKETS.findall(label)):
        inside = re.sub(r"^(?:in )?(?:units? of )?", "", bracket[1:-1].strip())
        if _NO_UNIT.search(inside):
            return None
        if _ENERGY.search(inside) and not re.fullmatch(r"[+-]?\d+", inside):
            return inside
        # The words that are excepted are the names of units too, but here they are arguments, as in J(nu).
        if inside in ("K", "J") or (
            len(inside) > 1 and inside.lower() not in ("nu", "om", "site", "point") and is_a_unit(inside)
        ):
            return inside
    if match := _ENERGY.search(label):
        # The unit is taken with its power and its factor, so that eV^2 or 10^-3 eV is not taken for eV.
        factor = re.search(r"(?:\b\d[\d.^*e-]*\s?|\b(?:states|per)\W*|\b1/)$", label[: match.start()])
        if factor and not re.match(r"10|1e|1/|\D", factor[0]):
            return None  # a quantity, such as 20 meV
        return label[factor.start() if factor else match.start() :].strip()
    return "K" if _KELVIN.search(label) else None
