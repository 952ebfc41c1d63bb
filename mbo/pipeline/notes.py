"""Collects the notes of a finished stage, which say what is worth knowing and needs no action."""

from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Result, merged_notes


def notes_of(stage: Stage, result: Result, upstream: dict[str, Result]) -> list[str]:
    """Return the notes that a result carries: those of the results that it was made from, then its own."""
    return list(dict.fromkeys([*merged_notes(upstream.values()), *stage.notes(result, upstream)]))
