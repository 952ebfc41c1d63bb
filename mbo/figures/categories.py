"""How the rows of a table of cases, and swept files, are told apart along an axis."""

from pathlib import PurePath

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.study import Study


def numbering_column(study: Study, dim: str) -> str | None:
    """Return the column of distinct numbers along which a table's cases are drawn, or None if there is none.

    Cases that the user has named are categories, whatever numbers they hold.
    """
    if any(_is_distinct(study, column) for column in _labels(study, dim)):
        return None
    numbers = (column for column in _columns(study, dim) if not _is_text(study, column))
    return next((column for column in numbers if _is_distinct(study, column)), None)


def case_names(study: Study, dim: str) -> list[str] | None:
    """Return a name for each value of a swept dimension, or None if it is a plain range of numbers.

    The names are those of the first column that tells the cases apart. Labels come first, then files, and
    then numbers. If no one column does so, all that vary are joined.
    """
    if dim not in study.grids or not (study.grids[dim].table or _is_text(study, dim)):
        return None
    labels = _labels(study, dim)
    columns = sorted(
        _columns(study, dim) or [dim], key=lambda column: (column not in labels, not _is_text(study, column))
    )
    distinct = [column for column in columns if _is_distinct(study, column)]
    varying = [column for column in columns if len(set(_cells(study, column))) > 1]
    shown = distinct[:1] or varying or columns[:1]
    return [", ".join(row) for row in zip(*(_cells(study, column) for column in shown))]


def _columns(study: Study, dim: str) -> list[str]:
    return list(study.grids[dim].table or ())


def _labels(study: Study, dim: str) -> list[str]:
    """Return the columns of text that the model does not use, and which are therefore only names."""
    texts = (column for column in _columns(study, dim) if _is_text(study, column))
    return [column for column in texts if not _holds_files(study, column)]


def _holds_files(study: Study, column: str) -> bool:
    reference = study.structure.swept if study.structure else None
    return reference in (column, f"{study.columns[column][0]}.{column}")


def _values(study: Study, column: str) -> Array:
    return np.asarray(study.columns[column][1].cached_points)


def _is_text(study: Study, column: str) -> bool:
    return _values(study, column).dtype.kind in "OUS"


def _is_distinct(study: Study, column: str) -> bool:
    values = _values(study, column)
    return len(np.unique(values)) == len(values)


def _cells(study: Study, column: str) -> list[str]:
    values = _values(study, column).tolist()
    if not _is_text(study, column):
        return [f"{column} = {study.shown_value(column, row)}" for row in range(len(values))]
    return _short_names(values) if _holds_files(study, column) else values


def _short_names(paths: list[str]) -> list[str]:
    """Return the paths without the folders and the file name that all of them share."""
    parts = [PurePath(path).parts for path in paths]
    shared = set.intersection(*map(set, parts)) if len(parts) > 1 else set()
    return [
        "/".join(part for part in pieces if part not in shared) or path for pieces, path in zip(parts, paths)
    ]
