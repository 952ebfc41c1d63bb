"""Reads the key `groups`, which names the groups of modes between which entanglement is wanted."""

from typing import Any

from mbo.study.reading.per_mode import mode_range
from mbo.study.reading.values import Reader
from mbo.study.sweep.entries import modes_named


def read_groups(reader: Reader, value: Any, sizes: list[int], classical: bool) -> dict[str, list[str]]:
    """Return each group's ranges of modes. `sizes` are the numbers of modes that the system takes."""
    key = ("groups",)
    if not isinstance(value, dict) or len(value) < 2:
        raise reader.error(key, "expected two groups of modes or more, such as {left: 1..2, right: [3, 4]}.")
    if classical:
        raise reader.error(key, "a classical model has no entanglement. Remove this key, or statistics.")
    groups: dict[str, list[str]] = {}
    for name, typed in value.items():
        reader.check_label(name, key, "group")
        if typed is None or typed == []:
            raise reader.error((*key, name), "this group is empty. Give it a mode, or a range such as 1..2.")
        ranges = typed if isinstance(typed, list) else [typed]
        groups[name] = [mode_range(reader, one, (*key, name), sizes) for one in ranges]
    for size in sizes:
        _check_disjoint(reader, groups, size)
    return groups


def _check_disjoint(reader: Reader, groups: dict[str, list[str]], size: int) -> None:
    owners: dict[int, str] = {}
    for name, ranges in groups.items():
        modes = [int(mode) for one in ranges for mode in modes_named(one, size)]
        if not modes:
            raise reader.error(
                ("groups", name), f"this group is empty in a system of {size} modes. Widen it."
            )
        for mode in modes:
            if mode in owners:
                raise reader.error(
                    ("groups", name),
                    f"mode {mode + 1} of {size} is in the group {owners[mode]} already. Give it once.",
                )
            owners[mode] = name
