"""The declaration of a method, by which the pipeline runs it and the comparison judges it.

A method takes a `Model` and a `Request`, and returns arrays by name. It knows no files and no units:
ħ = k_B = 1, and every array has the leading axes of the model's batch. `registry.py` lists the methods.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mbo.model import Model
from mbo.model.states import InitialState
from mbo.numerics.arrays import Array

# The largest relative gap between methods, or error of one, with which a result is still confirmed. A curve
# that is off by less cannot be told from the right one in a figure.
LARGEST_ERROR = 1e-3


@dataclass(frozen=True)
class Features:
    """The features of a model that decide which methods apply. They are known before the model is built."""

    is_time_dependent: bool = False  # by a drive or by a protocol
    has_protocol: bool = False
    repeats: bool = False  # whether that protocol is a cycle
    has_times: bool = False  # whether a transient is asked for
    is_mechanical: bool = True  # H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and the baths couple only to Q


def needs_a_stationary_state(method: str) -> Callable[[Features], str | None]:
    """Return the obstacle of a method that works in frequency, and so cannot follow a protocol."""
    reason = f"{method} needs a model that is static or has a drive, and cannot follow a protocol. Use eom."
    return lambda features: reason if features.has_protocol else None


@dataclass(frozen=True, eq=False)
class Request:
    """The results that are wanted beyond the steady state. A method leaves aside those that it lacks."""

    shape: tuple[int, ...]  # of the whole batch, with the axes along which only temperatures or states vary
    is_wanted: Array  # false at the points whose results will be thrown away, such as unstable ones
    initial: InitialState | None = None
    times: Array | None = None
    checked_times: Array = field(default_factory=lambda: np.empty(0))  # the few at which methods are compared
    phases: Array = field(default_factory=lambda: np.empty(0))  # 2πt/period, at which a limit cycle is wanted
    frequencies: Array | None = None
    with_matrices: bool = True  # whether W(t) and other matrices are wanted at every time
    with_energy: bool = False  # whether all baths have one temperature, and the internal energy is wanted
    with_atoms: bool = False  # whether the modes are x, y and z of atoms, and results are wanted by atom
    channels: int = 0  # how many eigenchannels of the transmission are wanted
    # Whether system and baths start in their joint steady state. `initial` then only displaces the system.
    starts_steady: bool = False


@dataclass(frozen=True)
class SelfCheck:
    """A residual that a method returns, and by which it fails if that is over the limit."""

    variable: str
    limit: float
    failure: str  # the words that say so


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """One route from a model to its results.

    Attributes
    ----------
    title
        The method's name in a sentence.
    solve
        Returns the quantities, their errors, and any further variables of the method's stage.
    provides
        The quantities that can be compared between methods, each with the names of the returned errors that
        add up to its own. They are `steady_current`, `steady_power`, `steady_covariance`,
        `cycle_start_covariance`, `propagator`, `mean` and `covariance`. An error that is itself a current is
        absolute, and any other is relative.
    errors
        The returned errors that keep a point from being confirmed if one is over 1e-3.
    obstacle
        Says why the method does not apply to a model and what to use instead, or returns None.
    is_exact
        Whether it is free of approximations that no tolerance controls. Only such methods enter the verdict.
    uses_decomposition
        Whether it sees the baths as sums of exponentials. It then shares their errors with the others that
        do, and returns as `current_fit_error` what those errors may do to a current.
    self_checks
        The checks that the method makes of its own equations, by name.
    borrowed_flag
        The name of a returned flag that is true where the method took part of its answer from another.
    """

    title: str
    solve: Callable[[Model, Request], dict[str, Array]]
    provides: Mapping[str, tuple[str, ...]]
    errors: tuple[str, ...] = ()
    obstacle: Callable[[Features], str | None] = lambda features: None
    is_exact: bool = True
    uses_decomposition: bool = False
    self_checks: Mapping[str, SelfCheck] = field(default_factory=dict)
    borrowed_flag: str | None = None
