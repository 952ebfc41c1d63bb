"""Checks the datasets that a user hands back to mbo, and reads them as the reports read stored ones.

Summaries and figures take their labels from the study that each dataset stores. So a dataset whose
coordinates or units no longer match that study is refused.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
import xarray as xr

from mbo.datasets.layout import Layout
from mbo.datasets.reading import Result
from mbo.errors import ResultsError
from mbo.numerics.arrays import Array
from mbo.pipeline.catalogue import STAGES, layout_of
from mbo.pipeline.presentation import Presentation
from mbo.results.provenance import stage_code_hash
from mbo.results.storage import stored_warnings
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, shape_of

_ROUNDING = 1e-13  # relative, and well above what the exponential of a logarithmic grid can lose
_GIVE_THE_WHOLE = (
    "Give the results as mbo.solve or mbo.load returned them. To draw a part, use the key select of mbo.plot."
)


class InDataset(Result):
    """A result that is read from an xarray dataset."""

    def __init__(self, layout: Layout, dataset: xr.Dataset) -> None:
        super().__init__(layout, stored_warnings(dataset.attrs))
        self.dataset = dataset
        self.notes = dataset.attrs.get("notes", "").splitlines()

    def read(self, name: str, region: Region) -> Array:
        """Return a variable over a region of the sweep, as `Result.read` describes."""
        layout = self.layout
        index = layout.index(name, region)
        values = np.asarray(self.dataset.variables[layout.stored(name)][(*index, ...)].values)
        values = values.reshape(layout.leading(name, shape_of(region)) + values.shape[len(index) :])
        if not (words := layout.words(name)):
            return values
        positions = np.zeros(values.shape, np.int32)
        for word in set(values[values != words[0]].tolist()):
            if word not in words:
                raise ResultsError(f"{name} of the {layout.stage} stage has been edited. {_GIVE_THE_WHOLE}")
            positions[values == word] = words.index(word)
        return positions


@dataclass(frozen=True)
class Solved:
    """The results of one study, checked against it.

    Attributes
    ----------
    study
        The study, with every key that any of its datasets stores.
    presentation
        Its name, `display` and `plots`.
    results
        The result of each stage, in the order in which the stages run.
    """

    study: Study
    presentation: Presentation
    results: dict[str, InDataset]

    @classmethod
    def of(cls, source: Any) -> Self:
        """Check a tree of stages, one of its children, or the dataset of one stage."""
        if isinstance(source, xr.DataTree):
            nodes = list(source.children.values()) or [source]
            datasets = [node.to_dataset() for node in nodes if node.name in STAGES or "stage" in node.attrs]
            attributes = (source if source.children else source.parent or source).attrs
        elif isinstance(source, xr.Dataset):
            datasets, attributes = [source], source.encoding
        else:
            raise TypeError(
                "Give the tree or the dataset that mbo.solve or mbo.load returns, or a folder of results, "
                f"in place of this {type(source).__name__}."
            )
        if not datasets or not all(
            dataset.attrs.get("stage") in STAGES and "study" in dataset.attrs for dataset in datasets
        ):
            raise ResultsError(
                f"These are no results of mbo, or have lost their attributes. {_GIVE_THE_WHOLE}"
            )
        datasets.sort(key=lambda dataset: STAGES.index(dataset.attrs["stage"]))
        by_stage = {dataset.attrs["stage"]: dataset for dataset in datasets}
        if len(by_stage) < len(datasets):
            raise ResultsError(f"These results hold one stage twice. {_GIVE_THE_WHOLE}")
        keys = require_one_study({stage: dataset.attrs for stage, dataset in by_stage.items()})
        presentation = Presentation.from_attributes(attributes)
        study = replace(Study.from_json(json.dumps(keys)), display=presentation.display)
        results = {stage: checked(dataset, layout_of(stage, study)) for stage, dataset in by_stage.items()}
        return cls(study, presentation, results)


def require_one_study(attributes: Mapping[str, Mapping[Any, Any]], place: str = "") -> dict[str, Any]:
    """Refuse datasets that are not of one study, and return all the keys of the study that they store.

    `attributes` are those of each dataset, by stage, and `place` begins the message.
    """
    studies = {stage: json.loads(each["study"]) for stage, each in attributes.items()}
    for first, second in combinations(attributes, 2):
        shared = studies[first].keys() & studies[second].keys()
        was_read = json.loads(attributes[second].get("input_hashes", "{}")).get(first)
        if any(studies[first][key] != studies[second][key] for key in shared) or was_read not in (
            None,
            attributes[first].get("fingerprint"),
        ):
            raise ResultsError(
                f"{place}The stages {first} and {second} are from different runs, and do not belong "
                "together. Solve or run the study again."
            )
    return {key: value for study in studies.values() for key, value in study.items()}


def checked(dataset: xr.Dataset, layout: Layout) -> InDataset:
    """Return a dataset as a result, or refuse it if its labels or units are not those of its layout.

    Variables that it lacks, as one from an earlier version may, are left out of the layout.
    """

    def refusal(what: str) -> ResultsError:
        return ResultsError(f"The {layout.stage} stage has been cut or edited: {what}. {_GIVE_THE_WHOLE}")

    redefined = _redefined_dimensions(dataset, layout)
    kept = {
        name: variable
        for name, variable in layout.variables.items()
        if layout.stored(name) in dataset and redefined.isdisjoint(layout.dims(name))
    }
    layout, dataset = replace(layout, declared=kept), dataset.copy()
    columns = {name: (values, attributes) for name, (_, values, attributes) in layout.case_columns.items()}
    for name, (labels, attributes) in (layout.coordinates | columns).items():
        if name not in dataset.coords or not _are_the_same(dataset[name].values, labels):
            raise refusal(f"the values of {name} are not those of the study")
        if dataset[name].attrs.get("units") != attributes["units"]:
            raise refusal(f"the unit of {name} is not {attributes['units']}")
    for name in kept:
        stored, dims, unit = layout.stored(name), layout.dims(name), layout.unit(name).label
        variable = dataset.variables[stored]
        if set(variable.dims) != set(dims):
            raise refusal(f"the dimensions of {stored} are not ({', '.join(dims)})")
        if variable.attrs.get("units") != unit:
            raise refusal(f"the unit of {stored} is not {unit}")
        if variable.dims != dims:
            dataset[stored] = variable.transpose(*dims)
    return InDataset(layout, dataset)


def _redefined_dimensions(dataset: xr.Dataset, layout: Layout) -> set[str]:
    """Return the stage's own dimensions to which another version of its code has given other labels."""
    if dataset.attrs.get("code_hash") == stage_code_hash(*layout.modules):
        return set()
    dims = set(map(layout.stored, layout.own_dimensions)) & set(layout.coordinates) & set(dataset.coords)
    return {dim for dim in dims if not _are_the_same(dataset[dim].values, layout.coordinates[dim][0])}


def _are_the_same(stored: Array, labels: Array) -> bool:
    """Tell whether labels are equal, but for the rounding by which another machine may build a grid."""
    if stored.shape != labels.shape or stored.dtype.kind != "f" or labels.dtype.kind != "f":
        return bool(stored.tolist() == labels.tolist())
    return bool(np.allclose(stored, labels, rtol=_ROUNDING, atol=0))
