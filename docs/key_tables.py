"""Writes the manual's tables of the keys of a study, from their declarations."""

from mbo.study.reading.keys.keywords import Keyword, Kinds
from mbo.study.reading.keys.study_keys import named_layouts
from mbo.study.units import QUANTITIES

# A number of these quantities must name its unit, or has another usual unit than the one that is stored.
_UNITS = {"stiffness": "must be given", "number": ""}


def keys(path: str, *names: str) -> str:
    """Return the table of the section with this dotted path, or of only those of its keys that are named."""
    layouts = named_layouts()
    if path not in layouts:
        raise ValueError(f"'{path}' is no section of a study. They are {', '.join(sorted(layouts))}.")
    layout = layouts[path]
    if isinstance(layout, Kinds):
        return _table(_rows_of_kinds(layout))
    if unknown := set(names) - set(layout.offered):
        raise ValueError(f"{path} has no key {min(unknown)}. Its keys are {', '.join(layout.offered)}.")
    return _table([_row(layout[name]) for name in names or layout.offered])


def _row(keyword: Keyword) -> dict[str, str]:
    name = f"[`{keyword.name}`]({keyword.see})" if keyword.see else f"`{keyword.name}`"
    unit = _UNITS.get(keyword.quantity, QUANTITIES[keyword.quantity][0]) if keyword.quantity else ""
    return {
        "key": name,
        "meaning": keyword.description,
        "unit": unit.replace("^-1", "⁻¹"),
        "if left out": keyword.when_left_out,
    }


def _rows_of_kinds(kinds: Kinds) -> list[dict[str, str]]:
    common = set.intersection(*(set(section.offered) for section in kinds.sections.values()))
    return [
        {
            f"`{kinds.selector.name}`": f"`{kind}`",
            "keys": ", ".join(f"`{name}`" for name in section.offered if name not in common) or "none",
            "meaning": section.description,
        }
        for kind, section in kinds.sections.items()
    ]


def _table(rows: list[dict[str, str]]) -> str:
    """Return rows as a Markdown table, without the columns that are empty."""
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    lines = [headings, *([row[heading].replace("|", r"\|") for heading in headings] for row in rows)]
    head, *body = (f"| {' | '.join(cells)} |" for cells in lines)
    return "\n".join([head, "|" + "---|" * len(headings), *body])
