"""The names and units of a table's columns, from whatever stands above its rows."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from mbo.study.reading.conversion import is_a_unit
from mbo.study.reading.unit_names import UNIT_WORDS, spelt

_SYMBOL = (
    r"cm\s?(?:\^|\*\*)?\s?[({]?-1[)}]?|1\s?/\s?cm"
    r"|(?:rad\s?/\s?|1\s?/\s?)[pfn]?s|(?:rad[ .*]?)?[pfn]?s\^?[({]?-1[)}]?"
    r"|k(?:J|cal)\s?/\s?mol|(?i:[mμu]?eV|[kMGT]?Hz)|[Aa]\.\s?[Uu]\.?|au|AU|Ha|E_?h|Ryd?"
)
_ENERGY = re.compile(
    rf"(?<![^\W\d_])(?:(?i:{'|'.join(sorted(UNIT_WORDS, key=len, reverse=True))})|{_SYMBOL})(?![^\W_])"
)
_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]|\{[^{}]*\}")
_KELVIN = re.compile(r"(?:[(\[/_]|\bin )\s*K\s*[)\]]?$")
_NO_UNIT = re.compile(r"(?i)arb|dimensionless|normali[sz]ed|^\W*1?\W*$")
_JOINS = re.compile(r"(?:in|units?|of|per|/)$|[(\[{/]")


@dataclass(frozen=True)
class Column:
    label: str = ""
    unit: str | None = None  # as the header spells it. It may be none that we know

    @property
    def name(self) -> str:
        """The label without its unit."""
        return (
            self.label.split(self.unit)[0].rstrip(" ([{/_").removesuffix(" in") if self.unit else self.label
        )


@dataclass(frozen=True)
class Header:
    columns: list[Column]
    stray_unit: str | None  # one that it names, but not for a column that we can tell


def read_header(text: str, count: int) -> Header:
    """The labels are the last line of words. They may be a row of units, below a row of names."""
    cleaned = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    lines = [re.sub(r"[$\\]|mathrm|^[#%!/@\s]+(?i:columns?:)?", "", line[:2000]).strip() for line in cleaned]
    lines, columns = [line for line in lines if re.search(r"[^\W\d]", line)], [Column()] * count
    if lines and (labels := _labels(lines[-1], count)):
        columns, lines = [Column(label, _unit_of(label)) for label in labels], lines[:-1]
        if lines and not any(column.name for column in columns) and (names := _labels(lines[-1], count)):
            columns = [Column(name, column.unit) for name, column in zip(names, columns)]
    return Header(
        columns,
        next((unit for line in lines for unit in _mentions(line) if spelt(unit, "energy") != "cm^-1"), None),
    )


def _labels(line: str, count: int) -> list[str] | None:
    masked = _BRACKETS.sub(lambda found: re.sub(r"[\s,;|]", "\0", found[0]), line)
    for separator in (r";", r",", r"\t+", r"\|", r"\s{2,}", r"\s+", None):
        parts = (
            [part for part in re.split(separator, masked) if part.strip()] if separator else _grouped(masked)
        )
        labels = [part.replace("\0", " ").strip().strip("\"'") for part in parts]
        is_split_at_a_unit = (
            separator == r"\s+" and len(_grouped(masked)) < count and not all(map(_unit_of, labels))
        )
        if len(labels) == count and not is_split_at_a_unit and not re.search(r"[=:]", masked):
            return labels
    return None


def _grouped(line: str) -> list[str]:
    """Words, with a unit and what leads up to it joined to the name before."""
    labels: list[str] = []
    for word in _ENERGY.sub(lambda found: found[0].replace(" ", "\0"), line).split():
        belongs = _JOINS.match(word) or _ENERGY.fullmatch(word.replace("\0", " "))
        if labels and (belongs or re.search(r"(?: in| of|/)$", labels[-1])):
            labels[-1] += f" {word}"
        else:
            labels.append(word)
    return labels


def _mentions(text: str) -> Iterator[str]:
    """Units of energy, but not those of a quantity such as 20 meV."""
    for found in _ENERGY.finditer(text):
        if not re.search(r"\d\s?$", text[: found.start()]):
            yield found[0]


def _unit_of(label: str) -> str | None:
    for bracket in reversed(_BRACKETS.findall(label)):
        inside = re.sub(r"^(?:in )?(?:units? of )?", "", bracket[1:-1].strip())
        if _NO_UNIT.search(inside):
            return None
        if _ENERGY.search(inside) and not re.fullmatch(r"[+-]?\d+", inside):
            return inside
        if inside in ("K", "J") or (
            len(inside) > 1 and inside.lower() not in ("nu", "om", "site", "point") and is_a_unit(inside)
        ):
            return inside
    if found := _ENERGY.search(label):
        # With all that clings to it, so that eV^2 or 10^-3 eV is not taken for eV.
        factor = re.search(r"(?:\b\d[\d.^*e-]*\s?|\b(?:states|per)\W*|\b1/)$", label[: found.start()])
        if factor and not re.match(r"10|1e|1/|\D", factor[0]):
            return None  # a quantity, such as 20 meV
        return label[factor.start() if factor else found.start() :].strip()
    return "K" if _KELVIN.search(label) else None
