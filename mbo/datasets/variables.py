"""How a stage declares the variables of its dataset, and their dimensions.

A declaration holds what is stored with a variable. What the manual says of it stands under the heading
"Variables" in the docstring of the module that declares it, and likewise under "Dimensions". A docstring is
no part of a fingerprint, so better words rerun nothing. docs/tables.py puts both into docs/datasets.md.

The manual also quotes each condition's docstring, from "Tell whether the study" to the first comma or stop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mbo.datasets.scales import Scale, estimate, natural_size
from mbo.study.study import Study
from mbo.study.units import QUANTITIES, Unit

Condition = Callable[[Study], object]
MATRIX = "quadrature quadrature2"  # These are the dimensions of a matrix in x = (Q, P), such as a covariance.


@dataclass(frozen=True)
class Variable:
    """One variable of a dataset.

    Attributes
    ----------
    dims
        Its dimensions, which follow the swept names.
    quantity
        One of `QUANTITIES`, which gives its unit, or "flag" or "words".
    scale
        How `mbo reproduce` compares it with a fresh value.
    swept
        A function that gives the swept names that it has as dimensions. By default it has them all.
    conditions
        A study has the variable if all of these hold, and if it has the times or frequencies in `dims`.
    words
        A function that gives the words that it can hold. In arrays, a word is its position in that list.
    if_unstable
        The value of a flag or a word at a point with no result. Numbers are NaN there.
    measures_growth
        If true, it is kept at an unstable point that has a transient, as the variables in time are.
    may_be_nan
        If true, NaN means "none" or is padding. Otherwise a NaN needs one of its stage's excuses.
    reserved
        If true, no sweep may take its name. See `reserved`.
    unit
        Its unit, if that has been worked out from a formula. It then replaces that of `quantity`.
    flagged_by
        The variable with the same dimensions that is not 0 where this one is in doubt, if there is one.
    """

    dims: tuple[str, ...]
    quantity: str
    long_name: str
    scale: Scale = natural_size
    swept: Callable[[Study], set[str]] | None = None
    conditions: tuple[Condition, ...] = ()
    words: Callable[[Study], Sequence[str]] | None = None
    if_unstable: int = 0
    measures_growth: bool = False
    may_be_nan: bool = False
    reserved: bool = False
    unit: Unit | None = None
    flagged_by: str | None = None

    def __post_init__(self) -> None:
        if self.quantity not in (*QUANTITIES, "flag", "words"):
            raise ValueError(f"{self.quantity!r} has no unit. Add it to QUANTITIES in mbo/study/units.py.")


Variables = dict[str, Variable]


@dataclass(frozen=True)
class Dimension:
    """One dimension of a dataset, whose `labels` are its coordinate.

    A dimension with no labels has about `size` entries, and NaN pads the points that have fewer.
    """

    long_name: str = ""
    labels: Callable[[Study], Any] | None = None
    quantity: str = "number"
    size: int = 0


def declare(name: str, dims: str, quantity: str, long_name: str, **more: Any) -> Variables:
    """Declare one variable. `dims` are separated by spaces, and `more` are further fields of `Variable`."""
    return {name: Variable(tuple(dims.split()), quantity, long_name, **more)}


# An estimate of error, or another diagnostic, need not reproduce.
diagnostic = partial(declare, scale=estimate)


def complex_pair(name: str, dims: str, quantity: str, long_name: str, **more: Any) -> Variables:
    """Declare a complex variable, which is stored as NAME_real and NAME_imag."""
    real = declare(f"{name}_real", dims, quantity, f"{long_name}, real part", **more)
    return real | declare(f"{name}_imag", dims, quantity, f"{long_name}, imaginary part", **more)


def amended(*groups: Variables, **fields: Any) -> Variables:
    """Join groups of variables, and set these fields of `Variable` in all of them."""
    return {name: replace(variable, **fields) for group in groups for name, variable in group.items()}


def only_if(condition: Condition, *groups: Variables) -> Variables:
    """Join groups of variables, which only the studies that meet the condition have."""
    return {
        name: replace(variable, conditions=(*variable.conditions, condition))
        for name, variable in amended(*groups).items()
    }


def reserved(*groups: Variables) -> Variables:
    """Join groups of variables, and mark them as those whose names no sweep may take.

    Never add to them, since a user's study may sweep that name. Any other variable gives way, and ends in _.
    """
    return amended(*groups, reserved=True)


def has_a_model(study: Study) -> bool:
    """Tell whether the study is not a crystal, and so has a finite model."""
    return study.has_a_model


def is_a_crystal(study: Study) -> bool:
    """Tell whether the study is a crystal, which has no finite model."""
    return not study.has_a_model


def is_an_interface(study: Study) -> bool:
    """Tell whether the study is an interface, which is a crystal or a periodic slab between leads."""
    return study.is_an_interface


# A model is static, or is driven, or has a protocol. A protocol that repeats is a cycle.
def is_static(study: Study) -> bool:
    """Tell whether the study is static, so that nothing in its model depends on time."""
    return not is_time_dependent(study)


def is_time_dependent(study: Study) -> bool:
    """Tell whether the study has a drive or a protocol, either of which does work on the system."""
    return is_driven(study) or has_protocol(study)


def is_driven(study: Study) -> bool:
    """Tell whether the study has a drive, which is periodic."""
    return study.drive is not None


def has_protocol(study: Study) -> bool:
    """Tell whether the study has a protocol, which changes parameters in strokes."""
    return study.protocol is not None


def has_no_protocol(study: Study) -> bool:
    """Tell whether the study has no protocol, though it may have a drive."""
    return not has_protocol(study)


def is_cycle(study: Study) -> bool:
    """Tell whether the study has a cycle, which is a protocol that repeats."""
    return study.protocol is not None and study.protocol.repeat


def is_periodic(study: Study) -> bool:
    """Tell whether the study is periodic, by a drive or a cycle, so that its steady values are means."""
    return is_driven(study) or is_cycle(study)


def has_steady_values(study: Study) -> bool:
    """Tell whether the study is static or periodic, and so asks for a steady state or a limit cycle."""
    return is_static(study) or is_periodic(study)


def has_a_start(study: Study) -> bool:
    """Tell whether the study has results that depend on its initial state.

    Those are a transient, and the heat and work of a protocol that does not repeat.
    """
    return study.times is not None or not has_steady_values(study)


def carries_heat(study: Study) -> bool:
    """Tell whether the study has no loss channel, so that its currents are heat and obey the second law.

    A loss channel knows no temperature, and its frame may rotate.
    """
    return not study.has_loss


def stores_matrices(study: Study) -> bool:
    """Tell whether the study stores matrices, such as W(t), at every time."""
    return study.stores_matrices


def has_electrodes(study: Study) -> bool:
    """Tell whether the study has electrodes."""
    return bool(study.electrodes)


def has_loss(study: Study) -> bool:
    """Tell whether the study has a loss channel."""
    return study.has_loss


def has_a_structure(study: Study) -> bool:
    """Tell whether the study has a structure, which is a Hessian with its atoms."""
    return study.structure is not None


def is_mechanical(study: Study) -> bool:
    """Tell whether the study is mechanical, so that it has a real V and its baths touch only positions."""
    return study.is_mechanical


def is_not_mechanical(study: Study) -> bool:
    """Tell whether the study is not mechanical, so that it needs the whole matrix of its Hamiltonian."""
    return not study.is_mechanical


def has_gaussian_states_in_time(study: Study) -> bool:
    """Tell whether the study stores matrices and starts Gaussian, so that W(t) fixes each state."""
    return study.stores_matrices and study.starts_gaussian


def unswept(study: Study) -> set[str]:
    """Return no swept names, for a variable that is the same at every point or is stored at only one."""
    return set()
