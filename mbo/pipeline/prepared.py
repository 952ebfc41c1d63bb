"""Turns a study into a function of its parameters, for optimisers and fits. This is `mbo.prepare`.

Where the parameters only set numbers, a call puts those into the study of an earlier call, and keeps its
layouts, its tiles and the labels of its dataset. But a parameter can stand anywhere, and can even set a size.
Such a call takes the readers and the checks that `mbo.solve` takes. Both then compute the same stages.
"""

import json
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mbo.datasets.layout import FORMAT_VERSION, Layout
from mbo.datasets.reading import InMemory, note_attributes, warning_attributes
from mbo.datasets.status import OK, STATUS
from mbo.errors import AccuracyWarning, ModelError, StudyError
from mbo.numerics.arrays import Array
from mbo.pipeline.admission import admit_trial
from mbo.pipeline.catalogue import STAGES, identities_of, layout_of, stage_named
from mbo.pipeline.in_memory import Source, plain_value, solve_tilings, tilings_of
from mbo.pipeline.labelling import Labels, as_dataset, labels_of
from mbo.pipeline.presentation import Presentation
from mbo.pipeline.tiling import Tiling
from mbo.results.provenance import versions
from mbo.study.form import without_numpy
from mbo.study.formats.text import NOT_FINITE, NUMBER, folded, plain, shown, suggestion, to_float
from mbo.study.reading.document import Document
from mbo.study.reading.open_study import Differs, Refill, read_open
from mbo.study.study import Study

# The cause of the warnings which only say that a point is NaN, as its status does too.
_TOLD_BY_THE_STATUS = "unstable"
# A value may have another unit than its default has, so the same number may be out of range in that unit.
_OTHER_SIZES = (1.0, 1e4, 1e-4)


def prepare(study: Source, stage: str) -> Callable[..., xr.Dataset]:
    """Check a study once, and return a function of its parameters for optimisers and fits.

    The study and its data files are read now, and never again. The function can be pickled, so the option
    `workers` of SciPy's optimisers works.

    Parameters
    ----------
    study
        The path of a YAML file, or a mapping with the same keys.
    stage
        The stage whose dataset the function returns, such as "landauer" or "derived".

    Returns
    -------
    callable
        A function that takes the study's `parameters` as keywords, and returns the dataset that `mbo.solve`
        gives for them. A value is a number, or text with a unit such as "25 meV". It replaces the typed
        value whole, unit and all. A parameter that is left out keeps the value that the study gives it.

        A point that is unstable gives NaN, and the variable `status` says why. So does a value that is out
        of range, such as a negative temperature. Its status starts with "invalid", and its attribute
        `parameters` holds the values that were refused. The few stages that have no `status`, such as those
        of curves and fits, get one only if no point has a result.

    Raises
    ------
    StudyError
        If the study is not valid. The function raises it for an unknown keyword, and for a value that would
        be wrong at any size, such as one with the wrong unit.

    Warns
    -----
    AccuracyWarning
        The function warns if a number may mislead, but only once for each cause and each line that calls it.
        Every dataset has its own warnings in the attribute `warnings`.

    Examples
    --------
    >>> import mbo
    >>> bath = {"spectrum": {"kind": "drude", "cutoff": 5}, "counterterm": True}
    >>> dimer = {
    ...     "units": "natural",
    ...     "parameters": {"bond": 0.2, "T": 2},
    ...     "system": {"frequencies": [1, 1], "potential": [[1, "bond"], ["bond", 1]]},
    ...     "baths": {
    ...         "hot": bath | {"temperature": "T", "coupling": [0.1, 0]},
    ...         "cold": bath | {"temperature": 1, "coupling": [0, 0.1]},
    ...     },
    ... }
    >>> solve_at = mbo.prepare(dimer, "landauer")
    >>> bool(solve_at(bond=0.5)["steady_current"].sel(bath="hot") > 0)
    True
    >>> solve_at(bond=1.5)["status"].item()
    'unstable: V is not positive definite'
    >>> solve_at(T=-1)["steady_current"].values
    array([nan, nan])
    """
    return PreparedStudy(study, stage)


@dataclass
class _Reading:
    """What has been worked out for one reading of a study, at some values of the parameters `names`."""

    names: frozenset[str]
    tilings: dict[str, Tiling]  # of the stages, with their layouts
    presentation: dict[str, str]
    labels: Labels  # of the stage's dataset
    refill: Refill | None = None

    def refilled(self, values: dict[str, Any]) -> dict[str, Tiling] | None:
        """Return the tilings at other values, or None if those need a reading of their own."""
        are_numbers = values.keys() == self.names and not any(isinstance(it, str) for it in values.values())
        if not (self.refill and are_numbers and (studies := self.refill.at(values))):
            return None
        return {
            name: tiling.with_layout(tiling.layout.with_study(studies[tiling.study]))
            for name, tiling in self.tilings.items()
        }


class PreparedStudy:
    """One stage of a study, as a function of the study's parameters. `mbo.prepare` describes it."""

    def __init__(self, study: Source, stage: str) -> None:
        self._stage = folded(stage)
        stage_named(self._stage)  # refuses an unknown name before the study is read
        self._document = Document.of(study)
        self._study, _ = admit_trial(self._document, self._stage, {})
        sections = {folded(key): value for key, value in self._document.content.items()}
        self._defaults: dict[str, Any] = sections.get("parameters") or {}
        self._warned: set[tuple[str, str, int]] = set()  # each cause, with the file and line of the call
        self._open: dict[frozenset[str], Study | None] = {}  # by the parameters that are open in it
        self._reading: _Reading | None = None  # the latest that can be refilled
        self._upstream: dict[str, tuple[str, InMemory]] = {}  # each one's latest result, and its study

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_upstream": {}, "_reading": None}  # A layout cannot be pickled.

    def __repr__(self) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self._defaults.items())
        return f"<the {self._stage} stage of {self._document.name}, as a function of ({keywords})>"

    def __call__(self, /, *unnamed: Any, **parameters: Any) -> xr.Dataset:
        """Return the stage's dataset for these values of the study's parameters."""
        if unnamed:
            raise TypeError(f"Give each parameter as a keyword, as in name=value. {self._listed()}")
        values = {name: self._checked(name, value) for name, value in parameters.items()}
        for name, value in values.items():
            if not _is_finite(value):
                refusal = self._document.error(("parameters", name), f"{value} is not a finite number.")
                return self._refused(values, refusal)
        if refilled := self._reading and self._reading.refilled(values):
            reading, tilings = self._reading, refilled
        else:
            try:
                reading = self._read(values)
            except (StudyError, ModelError) as problem:
                if self._fails_at_any_size(values, problem):
                    raise
                return self._refused(values, problem)
            tilings = reading.tilings
        assert reading is not None
        identity = identities_of((tiling.stage, tiling.layout) for tiling in tilings.values())
        try:
            results = self._computed(tilings, identity)
        except (StudyError, ModelError) as problem:
            return self._refused(values, problem)
        result = results[self._stage]
        self._warn(result.warnings, values)
        attributes = identity[self._stage] | versions()
        attributes |= warning_attributes(result.warnings) | note_attributes(result.notes)
        # A stage with no status, such as one of curves, relies on the study having a stable point.
        if "status" not in result.arrays and (reason := _why_no_result(results)):
            dataset = _blank(result.layout, reason, attributes)
        else:
            dataset = as_dataset(result, attributes, reading.labels)
        dataset.encoding |= reading.presentation
        return dataset

    def _read(self, values: dict[str, Any]) -> _Reading:
        """Read and check the study at these values, and keep it if other values can be put into it."""
        study, stages = admit_trial(self._document, self._stage, values)
        names = frozenset(values)
        tilings = tilings_of(study, stages)
        labels = labels_of(tilings[self._stage].layout)
        reading = _Reading(names, tilings, Presentation.of(study).attributes(), labels)
        # The size of a density matrix depends on the initial quanta, which are checked with the stages.
        if not (study.density_matrix or any(isinstance(value, str) for value in values.values())):
            if names not in self._open:
                self._open[names] = read_open(self._document, STAGES, names)
            if study.has_a_model and (open_study := self._open[names]):
                with suppress(Differs):
                    reading.refill = Refill(
                        study, open_study, names, (each.study for each in tilings.values())
                    )
                    self._reading = reading
        return reading

    def _computed(
        self, tilings: dict[str, Tiling], identity: dict[str, dict[str, Any]]
    ) -> dict[str, InMemory]:
        """Return the results of the stages, keeping those upstream that the change of values leaves alone.

        A stage's stored study holds all that it depends on, once the mere record of the parameters is cut.
        """
        study = tilings[self._stage].study
        record = json.dumps(study.parameters, ensure_ascii=False, default=without_numpy)
        inputs = {
            name: identity[name]["study"].replace(f'"parameters": {record}', "", 1)
            for name in tilings
            if name != self._stage
        }
        known = {
            name: result for name, (earlier, result) in self._upstream.items() if inputs.get(name) == earlier
        }
        results = solve_tilings(tilings, known)
        # A spectrum that is the user's own code may read a variable that changes between calls.
        if not any(term.is_users_code for bath in study.baths.values() for term in bath.terms):
            self._upstream = {name: (inputs[name], results[name]) for name in inputs}
        return results

    def _listed(self) -> str:
        if not self._defaults:
            return "The study has no parameters. Add that key, and put their names in place of numbers."
        return f"The parameters are {', '.join(self._defaults)}."

    def _checked(self, name: str, value: Any) -> Any:
        """Return a parameter's value as a plain number or as text, and refuse any other name or value."""
        if name in self._study.grids and name not in self._defaults:
            raise self._document.error(
                ("sweep", name),
                f"{shown(name)} is swept. To give it one value, move it from sweep to parameters.",
            )
        if name not in self._defaults:
            advice = suggestion(name, self._defaults)
            raise self._document.error(
                ("parameters",), f"there is no parameter {shown(name)}.{advice} {self._listed()}"
            )
        value = plain_value(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise self._document.error(
                ("parameters", name), f"expected one number, perhaps with a unit, but found {shown(value)}."
            )
        return value if isinstance(value, int | str) else float(value)

    def _fails_at_any_size(self, values: dict[str, Any], problem: Exception) -> bool:
        """Tell whether values fail by their form, as with a wrong unit, and not by being out of range.

        They do if the same complaint comes when each has the size of its default, or one far from that.
        """
        for factor in _OTHER_SIZES:
            resized = {name: _resized(value, self._defaults[name], factor) for name, value in values.items()}
            try:
                admit_trial(self._document, self._stage, resized)
            except (StudyError, ModelError) as other:
                if NUMBER.sub("", str(other)) == NUMBER.sub("", str(problem)):
                    continue
            return False
        return True

    def _refused(self, values: dict[str, Any], problem: Exception) -> xr.Dataset:
        """Return a dataset of NaN, shaped as for the default values, whose status gives the problem."""
        attributes = {
            "format_version": FORMAT_VERSION,
            "stage": self._stage,
            "units": self._study.units.name,
            "parameters": json.dumps(self._defaults | values, default=str, ensure_ascii=False),
        }
        attributes |= versions() | warning_attributes({}) | note_attributes([])
        return _blank(layout_of(self._stage, self._study), f"invalid: {problem}", attributes)

    def _warn(self, doubts: Mapping[str, str], values: dict[str, Any]) -> None:
        """Warn of each cause once for each line that calls, since an optimiser may meet it in every call."""
        caller = sys._getframe(2)
        for cause, text in doubts.items():
            occasion = (cause, caller.f_code.co_filename, caller.f_lineno)
            if cause == _TOLD_BY_THE_STATUS or occasion in self._warned:
                continue
            point = ", ".join(f"{name} = {value}" for name, value in values.items()) or "the default values"
            warnings.warn(
                f"With {point}: {text} Later calls from this line say so only in the attribute warnings.",
                AccuracyWarning,
                stacklevel=3,
            )
            self._warned.add(occasion)


def _is_finite(value: float | str) -> bool:
    if isinstance(value, str):
        return not NOT_FINITE.fullmatch(value.partition(" ")[0])
    return isinstance(value, int) or math.isfinite(value)


def _resized(value: Any, default: Any, factor: float) -> str:
    """Return a value as text, with `factor` times the default's leading number in place of its own."""
    text, size = plain(str(value)), NUMBER.match(plain(str(default)))
    typed = NUMBER.match(text)
    return f"{factor * to_float(size[0] if size else '1')}{text[typed.end() :]}" if typed else text


def _why_no_result(results: dict[str, InMemory]) -> str | None:
    """Return the model's status at its first point, if it has a result at none."""
    if (model := results.get("model")) is None or ((status := model.everywhere("status")) == OK).any():
        return None
    return model.layout.words("status")[int(status.flat[0])]


def _blank(layout: Layout, reason: str, attributes: dict[str, Any]) -> xr.Dataset:
    """Return a dataset of NaN whose status is `reason`, even if its stage declares no status."""
    arrays: dict[str, Array] = {}
    for name, variable in layout.variables.items():
        shape = layout.leading(name, layout.study.shape)
        shape += tuple(layout.length(layout.stored(dim)) for dim in variable.dims)
        dtype = {"flag": bool, "words": int}.get(variable.quantity, float)
        arrays[name] = np.full(shape, np.nan if dtype is float else variable.if_unstable, dtype)
    dataset = as_dataset(InMemory(layout, arrays), attributes)
    dims = layout.dims("status") if "status" in arrays else ()
    status = np.full([dataset.sizes[dim] for dim in dims], reason, object)
    dataset["status"] = (dims, status, {"units": "1", "long_name": STATUS["status"].long_name})
    return dataset
