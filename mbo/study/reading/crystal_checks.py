"""Refuses the keys and the baths that cannot go with a crystal, and a stack that is too thick."""

from typing import Any

from mbo.study import limits
from mbo.study.baths.crystal_halves import HalfCrystal
from mbo.study.reading.sampling import thinned
from mbo.study.reading.values import Reader
from mbo.study.study import Study
from mbo.study.sweep.entries import Point, names_in

TWO_HALVES = "Give two baths, one with lead: {side: left} and one with lead: {side: right}."
_ONLY_STEADY = "a crystal is solved only in its steady state"
_NO_MODES = "a crystal has infinitely many modes, and only the heat that crosses it is solved"
_REASONS = {
    **dict.fromkeys(("times", "drive", "protocol", "initial"), _ONLY_STEADY),
    **dict.fromkeys(("density_matrix", "approximations", "groups"), _NO_MODES),
    "decomposition": "the halves of a crystal are solved exactly, and need no decomposition",
    "store": "a crystal has no matrices in time that could be left out",
}


def check_crystal_keys(reader: Reader, top: dict[str, Any]) -> None:
    """Refuse the keys of a crystal's study, as typed, that are for a finite system."""
    for name, reason in _REASONS.items():
        # A stored study has an empty `initial`.
        if name in top and not (name == "initial" and _is_empty(top[name])):
            raise reader.error((name,), f"{reason}. Remove this key.")
    for name, value in reader.keys_of(top["system"], ("system",), "").items():
        if name != "crystal" and value is not None:
            raise reader.error(
                ("system", name), "a crystal has only the forces of its file. Remove this key."
            )
    if not top.get("baths"):
        raise reader.error(("baths",), f"a crystal needs its halves as baths. {TWO_HALVES}")


def _is_empty(value: Any) -> bool:
    return isinstance(value, dict) and not value


def check_crystal(study: Study) -> None:
    """Refuse a crystal that lacks a half or has one twice, or that has too many layers at some point."""
    error, crystal = study.document.error, study.crystal
    assert crystal is not None
    owners: dict[str, str] = {}
    for name, bath in study.baths.items():
        assert isinstance(bath, HalfCrystal)
        side = bath.lead.side
        if owners.setdefault(side, name) != name:
            raise error(
                ("baths", name, "lead", "side"),
                f"bath {owners[side]} is the {side} half already. {TWO_HALVES}",
            )
        if bath.is_probe:
            raise error(("baths", name, "temperature"), "half of a crystal cannot be a probe. Give a number.")
    for side in ("left", "right"):
        if side not in owners:
            raise error(("baths",), f"the {side} half is missing. Add a bath with lead: {{side: {side}}}.")
    names = set(names_in([layer.thickness_entries for layer in crystal.layers]))
    sample = thinned(study, names)
    for region in sample.distinct_regions(names):
        if (periods := crystal.periods_at(Point(sample.grids, region)).max()) > limits.PERIODS:
            raise error(
                ("system", "crystal", "layers"),
                f"{periods:,} periods are over the limit of {limits.PERIODS:,}. Use fewer or thinner layers.",
            )
