"""Makes the manual's tables of variables and dimensions from the declarations of the stages.

Names, dimensions and units are read from each `Stage`. The words are read from docstrings, as
mbo/datasets/variables.py describes. A name that no docstring describes gets its `long_name`.
"""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import groupby
from pkgutil import iter_modules

import mbo.datasets
from mbo.datasets import variables as conditions
from mbo.datasets.declaration import Stage
from mbo.datasets.layout import SHARED_DIMENSIONS
from mbo.datasets.variables import Condition, Variable
from mbo.pipeline.catalogue import STAGES, stage_named
from mbo.study.units import QUANTITIES

# These modules declare what several stages share.
_SHARED = [module.name for module in iter_modules(mbo.datasets.__path__, "mbo.datasets.")]
# A variable with such a prefix needs no description, if the stage describes the one without the prefix.
_PREFIXES = {"steady_": "in the steady state", "cycle_": "on the limit cycle"}
# Each condition implies those that are listed with it, which a row then need not repeat.
_IMPLIED = {
    conditions.is_static: {conditions.has_steady_values},
    conditions.is_periodic: {conditions.has_steady_values},
    conditions.is_driven: {conditions.has_steady_values, conditions.is_periodic},
    conditions.is_cycle: {conditions.has_steady_values, conditions.is_periodic, conditions.has_protocol},
}
_TYPESET = {"^-1": "⁻¹", "^2": "²", "^3": "³", "^4": "⁴", "hbar": "ħ", "angstrom": "Å"}


def variables(name: str) -> str:
    """Return the tables of a stage's variables and own dimensions, for each of its sections in turn."""
    stage, home = stage_named(name), f"mbo.stages.{name}"
    if not stage.sections:
        return _tables_of(stage, home)
    return "\n\n".join(
        f"If the study {_in_words(applies)}, the stage has these variables.\n\n" + _tables_of(section, home)
        for applies, section in stage.sections
    )


def dimensions() -> str:
    """Return the table of the dimensions that several stages share."""
    meanings = _described("Dimensions", _SHARED)
    rows = [[f"`{name}`", meanings.get(name, each.long_name)] for name, each in SHARED_DIMENSIONS.items()]
    return _table(["dimension", "values"], rows)


def index() -> str:
    """Return the names of all variables, in a paragraph for each initial, with links to their stages."""
    stages: dict[str, list[str]] = {}
    for stage in STAGES:
        for name, _, _ in _listed(stage_named(stage)):
            stages.setdefault(name, []).append(f"[{stage}](#{stage})")
    return "\n\n".join(
        " ·\n".join(f"`{name}` {', '.join(stages[name])}" for name in names)
        for _, names in groupby(sorted(stages), key=lambda name: name[0])
    )


def _tables_of(stage: Stage, home: str) -> str:
    """Return the tables of a stage, or of one section of it. The module `home` declares the whole stage."""
    modules = [*_SHARED, *[home] * bool(find_spec(home)), stage.compute.__module__]
    meanings = _described("Variables", modules)
    for prefix, words in _PREFIXES.items():
        twins = {prefix + name: f"The value of `{name}` {words}." for name, _, _ in _listed(stage)}
        meanings = twins | meanings
    rows = [
        [
            f"`{name}`{'†' * is_complex}",
            ", ".join(variable.dims),
            _unit(variable),
            meanings.get(name, variable.long_name) + _requirement(variable),
        ]
        for name, variable, is_complex in _listed(stage)
    ]
    tables = [_table(["variable", "dimensions", "unit", "meaning"], rows)]
    values = _described("Dimensions", modules)
    own = [
        [f"`{name}`", values.get(name, dimension.long_name)]
        for name, dimension in stage.dimensions.items()
        if not name.endswith("2")
    ]
    return "\n\n".join(tables + [_table(["dimension", "values"], own)] * bool(own))


def _listed(stage: Stage) -> Iterator[tuple[str, Variable, bool]]:
    """Yield each name but `status` with its variable, and whether it stands for a complex pair."""
    for name, variable in stage.variables.items():
        if name != "status" and not name.endswith("_imag"):
            yield name.removesuffix("_real"), variable, name.endswith("_real")


def _described(heading: str, modules: Iterable[str]) -> dict[str, str]:
    """Return the descriptions under a heading in these modules' docstrings, of which the last prevails."""
    return {name: text for module in modules for name, text in _entries(heading, module).items()}


@cache
def _entries(heading: str, module: str) -> dict[str, str]:
    """Return the entries of one section of a module's docstring, each a name above its indented text."""
    docstring = import_module(module).__doc__ or ""
    section = docstring.partition(f"\n{heading}\n{'-' * len(heading)}\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^(\w+)((?:\n +.+)+)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _unit(variable: Variable) -> str:
    """Return the spectroscopic unit, and then the natural one if it is another."""
    usual, _, natural = QUANTITIES.get(variable.quantity, QUANTITIES["number"])
    text = " or ".join(dict.fromkeys(unit for unit in (usual, natural) if unit != "1"))
    for plain, typeset in _TYPESET.items():
        text = text.replace(plain, typeset)
    return text


def _requirement(variable: Variable) -> str:
    """Return the sentence that says which studies have a variable, or nothing if all do."""
    implied = {other for condition in variable.conditions for other in _IMPLIED.get(condition, ())}
    needed = [_in_words(each) for each in dict.fromkeys(reversed(variable.conditions)) if each not in implied]
    text = " and ".join(needed)
    listed = text.replace(" and ", ", ", text.count(" and ") - 1)  # all but the last become commas
    return f" *Only if the study {listed}.*" if needed else ""


def _in_words(condition: Condition) -> str:
    """Return what a study must be or have to meet a condition, such as "has a drive"."""
    if not (match := re.match(r"Tell whether the study ([^,.]+)", inspect.getdoc(condition) or "")):
        raise ValueError(f'{condition} needs a docstring that starts with "Tell whether the study".')
    return match[1]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    # A star after a symbol, as in M*, must not start italics, and a bar must not end its cell.
    escaped = ([re.sub(r"(?<=\w)\*|\|", r"\\\g<0>", cell) for cell in row] for row in rows)
    lines = [f"| {' | '.join(row)} |" for row in (header, *escaped)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])
