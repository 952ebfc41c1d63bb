"""Finds the variables and the labels that a study names under `plots` and `derived`.

This needs only the layouts of the datasets, so a mistake is reported before anything is computed.
"""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from mbo.datasets.layout import Layout
from mbo.datasets.variables import has_steady_values, is_static
from mbo.numerics.arrays import Array
from mbo.pipeline.catalogue import STAGES, layout_of, obstacle_to, stage_named
from mbo.study.formats.text import NUMBER, Unreadable, plain, shown, suggestion
from mbo.study.origin import Key
from mbo.study.plot import VALUES
from mbo.study.reading.conversion import EXAMPLES
from mbo.study.reading.per_mode import unknown_mode
from mbo.study.reading.values import Reader, Role
from mbo.study.study import Study
from mbo.study.units import QUANTITIES, Unit

# If several stages have a variable, it is taken from the first of these. Any other stage comes after them.
_PREFERRED = ("derived", "landauer", "eom", "dif", "fourier", "response")
_LABEL_TOLERANCE = 1e-5  # relative, so that a label typed with the six digits of our messages matches
_LABEL_ROUNDING = 1e-12  # of the largest label, so that 0 matches a label that is 0 but for rounding


def find_variable(
    study: Study, name: str, running: list[str], stage: str | None = None, others: tuple[str, ...] = ()
) -> tuple[Layout, str]:
    """Return the layout of the stage that provides a variable, and the variable's declared name.

    Parameters
    ----------
    study, name
        The study, and the name that its user has typed.
    running
        The stages that will run.
    stage
        The stage that the user has asked for, if any.
    others
        Further names that the user may have meant, for advice on spelling.

    Raises
    ------
    Unreadable
        If no stage that runs has the variable. The message gives the fix.
    """
    ordered = [source for source in dict.fromkeys([*_PREFERRED, *STAGES]) if source in STAGES]
    layouts = {source: layout_of(source, study) for source in ordered if not obstacle_to(source, study)}
    names = {
        source: {
            alias: declared for declared in layout.variables for alias in (declared, layout.stored(declared))
        }
        for source, layout in layouts.items()
    }
    providers = [source for source in layouts if name in names[source]]
    if not providers:
        raise Unreadable(_why_there_is_no(study, name, set(others).union(*names.values())))
    if stage is not None:
        if stage not in providers:
            raise Unreadable(f"the {stage} stage has no {name}. Use {' or '.join(providers)}.")
        providers = [stage]
    if not (found := next((source for source in providers if source in running), None)):
        raise Unreadable(f"{name} is of the {providers[0]} stage, which does not run. Add it to stages.")
    return layouts[found], names[found][name]


def _why_there_is_no(study: Study, name: str, known: set[str]) -> str:
    """Return the reason why no stage of this study has the variable `name`, with advice."""
    for stage in STAGES:
        if variable := stage_named(stage).variables.get(name):
            if is_static in variable.conditions and not is_static(study):
                cause = "drive" if study.drive else "protocol"
                return (
                    f"{name} belongs to a static model, and is left out under a {cause}. "
                    "Use another variable."
                )
            if has_steady_values in variable.conditions and not has_steady_values(study):
                return f"a protocol that does not repeat has no {name}. Use a variable in time."
            if obstacle := obstacle_to(stage, study):
                return obstacle
            for dim, key in (("time", "times"), ("checked_time", "times"), ("frequency", "frequencies")):
                if dim in variable.dims and getattr(study, key) is None:
                    steady = f", or use steady_{name}" * (f"steady_{name}" in known)
                    return f"{name} needs {key}. Add that key{steady}."
            return f"this study has no {name}. docs/datasets.md says which studies have it."
    containing = [other for other in known if name and name.casefold() in other]
    nearest = get_close_matches(name.casefold(), containing, cutoff=0) or get_close_matches(
        name.casefold(), known
    )
    advice = f" Did you mean {' or '.join(nearest)}?" if nearest else " docs/datasets.md lists them."
    return f"{shown(name)} is no variable of any stage.{advice}"


@dataclass(frozen=True)
class Labels:
    """Turns the labels and values that a user has typed into positions along the dimensions of a variable.

    Attributes
    ----------
    reader, study
        The reader that reports a mistake, and the study.
    coordinates
        The labels and the attributes of each dimension, as `Layout.coordinates` gives them.
    name, stored_unit
        The variable's name and the label of its unit, which apply to the axis `VALUES`.
    """

    reader: Reader
    study: Study
    coordinates: dict[str, tuple[Array, dict[str, str]]]
    name: str = ""
    stored_unit: str = "1"

    def unit(self, axis: str) -> tuple[str, Unit]:
        """Return the quantity on an axis, and the unit in which it is shown."""
        label = self.stored_unit
        if axis != VALUES:
            label = self.coordinates[axis][1]["units"] if axis in self.coordinates else "1"
        quantity = next((name for name in QUANTITIES if self.study.units[name].label == label), "number")
        if axis in self.study.columns:
            return quantity, self.study.shown_unit(axis)
        return quantity, self.study.display.of_variable(axis or self.name, label)

    def number(self, axis: str, value: Any, key: Key) -> tuple[float, bool]:
        """Return a number and whether it named a unit, in which case it is now in the stored unit."""
        quantity = self.unit(axis)[0]
        if not isinstance(value, str) or NUMBER.fullmatch(plain(value)) or quantity not in EXAMPLES:
            return self.reader.number(value, key, Role(), False), False
        return self.reader.number(value, key, Role(quantity), False), True

    def positions(self, dim: str, value: Any, key: Key) -> list[int]:
        """Return every position along a dimension whose label is among the selected values."""
        if dim not in self.coordinates:
            raise self.reader.error(key, f"{dim} has no labels to select by. Remove it from select.")
        if not (values := listed(value)):
            raise self.reader.error(key, "this selects nothing. Give a value, or a list of them.")
        labels = self.coordinates[dim][0]  # a column of a table may repeat a value
        matches = (np.flatnonzero(labels == labels[self._position(dim, label, key)]) for label in values)
        return list(dict.fromkeys(np.concatenate(list(matches)).tolist()))

    def _position(self, dim: str, value: Any, key: Key) -> int:
        """Return the position of one label. A negative integer counts from the end, as in Python."""
        labels, value = self.coordinates[dim][0], self._with_mode_numbered(dim, value, key)
        if labels.dtype.kind == "U":
            if str(value) in (known := labels.tolist()):
                return int(known.index(str(value)))
            advice = suggestion(str(value), known) or f" Use one such as {', '.join(known[:6])}."
            raise self.reader.error(key, f"there is no {dim} {shown(value)}.{advice}")
        (number, has_a_unit), unit = self.number(dim, value, key), self.unit(dim)[1]
        if labels.dtype.kind == "i" and dim not in self.study.columns and -len(labels) <= number < 0:
            number = labels[int(number)]
        # A bare number is in the study's unit, like all others, or else in the one that the plot shows.
        for wanted in [number] if has_a_unit else [number, number / unit.factor]:
            nearest = int(np.abs(labels - wanted).argmin())
            allowed = _LABEL_TOLERANCE * abs(wanted) + _LABEL_ROUNDING * np.abs(labels).max()
            if abs(labels[nearest] - wanted) <= allowed:
                return nearest
        quoted = f"{labels[nearest] * unit.factor:.6g}{self.study.suffix(unit.label)}"
        raise self.reader.error(key, f"{dim} never has the value {shown(value)}. The nearest is {quoted}.")

    def _with_mode_numbered(self, dim: str, value: Any, key: Key) -> Any:
        """Return a label with the number for a mode's name, which a quadrature has as in Q_cavity."""
        names = self.study.names
        if not (names and isinstance(value, str)):
            return value
        if dim in ("quadrature", "quadrature2"):
            numbered = {f"{x}_{name}": f"{x}{u}" for x in "QP" for u, name in enumerate(names, 1)}
            return numbered.get(value, value)
        if dim not in ("mode", "mode2") or not value.isidentifier():
            return value
        if value in names:
            return names.index(value) + 1
        if value not in self.reader.parameters:
            raise self.reader.error(key, unknown_mode(value, names))
        return value


def listed(value: Any) -> list[Any]:
    """Return a list as it is, and anything else as a list of one."""
    return value if isinstance(value, list) else [value]
