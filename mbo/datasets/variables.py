"""How a stage declares its variables and their dimensions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mbo.datasets.scales import Scale, natural_size
from mbo.study.study import Study
from mbo.study.units import QUANTITIES


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]  # after the swept names
    quantity: str  # one of `QUANTITIES`, or "flag" or "words"
    long_name: str
    scale: Scale = natural_size  # on which `mbo reproduce` compares it
    swept: Callable[[Study], set[str]] | None = None  # the swept names that it has as dimensions, if not all
    applies: Callable[[Study], bool] | None = None  # beyond the study having its times or frequencies
    words: Callable[[Study], Sequence[str]] | None = None  # it travels as a position among these
    if_unstable: int = 0  # the value of a flag or a word there. Numbers are NaN
    reserved: bool = False  # see `reserved`

    def __post_init__(self) -> None:
        if self.quantity not in (*QUANTITIES, "flag", "words"):
            raise ValueError(f"{self.quantity!r} has no unit. Add it to QUANTITIES in mbo/study/units.py.")


Variables = dict[str, Variable]


@dataclass(frozen=True)
class Dimension:
    """Its `labels` are its coordinate. With none, it has about `size` entries, and NaN pads shorter ones."""

    long_name: str = ""
    labels: Callable[[Study], Any] | None = None
    quantity: str = "number"
    size: int = 0


def declare(name: str, dims: str, quantity: str, long_name: str, **more: Any) -> Variables:
    return {name: Variable(tuple(dims.split()), quantity, long_name, **more)}


def complex_pair(name: str, dims: str, quantity: str, long_name: str, **more: Any) -> Variables:
    real = declare(f"{name}_real", dims, quantity, f"{long_name}, real part", **more)
    return real | declare(f"{name}_imag", dims, quantity, f"{long_name}, imaginary part", **more)


def steady_and_in_time(name: str, dims: str, quantity: str, long_name: str, **in_time: Any) -> Variables:
    steady = declare(f"steady_{name}", dims, quantity, f"steady {long_name}")
    return steady | declare(name, f"time {dims}", quantity, long_name, **in_time)


def reserved(*groups: Variables) -> Variables:
    """Variables of the first release, whose names no sweep may take.

    Never add to them: a released study may sweep that name. A later variable gives way, and ends in _.
    """
    return {name: replace(variable, reserved=True) for group in groups for name, variable in group.items()}


def stores_matrices(study: Study) -> bool:
    return study.stores_matrices
