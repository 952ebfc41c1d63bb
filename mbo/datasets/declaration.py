"""Defines `Stage`, in which a stage declares its dataset.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from mbo.datasets.cost import Cost, Size
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.variables import Condition, Dimension, Variables
from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

Notice = tuple[str, str]  # a cause, and a sentence on it. Sentences on one cause make one warning
APPROXIMATION = (
    "decomposition"  # the cause of the warnings on a rough fit, or on a current too small to resolve
)
Upstream = dict[str, Result]  # the results that a stage reads, by the names of their stages
Excuses = Mapping[str, ArrayLike]  # for a variable, whether a NaN in it is explained at each point


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """A stage declares one dataset: what it reads, its variables, its cost and how it is computed.

    Attributes
    ----------
    reads, optional_reads
        The stages upstream that it always reads, and those that it reads too for a given study.
    keys
        The keys of the study that it depends on, beyond the model's and those of the stages upstream.
    variables, dimensions
        Its variables, and their dimensions beyond those that all stages share. A stage that has `STATUS`
        gets NaN at the points that the model stage marks.
    variables_of
        Gives the variables that a study itself defines. They may have the dimensions of the stages it reads.
    cost
        Estimates the time and memory for a block of points that is computed at once.
    compute
        Gives the variables for a block of points in the solvers' units. A complex array stands for a
        `complex_pair`.
    excuses
        Says where a NaN has a known reason, which has its own warning or note. Any other NaN gives the
        point a status.
    warnings, notes
        Read the finished result and those upstream. A warning says that a number may mislead, or that the
        user should act. A note needs no action, and raises no Python warning. Both are stored with the
        result, pass on to later stages, and appear in the summary.
    obstacle
        Says why the stage does not apply to a study, with the fix, or returns None.
    needs_a_model
        If true, it works on a finite `Model`, and so does not apply to a crystal.
    by_default
        Returns false for the studies in which the stage is too slow to run unasked.
    cut_first
        Gives the swept names that share the least work, along which a sweep is cut first.
    joint_names
        Gives the swept names along which its points share one approximation. No tile is cut along them, and
        if their values change, neither this stage nor any that reads it keeps a point.
    parts
        Gives the number of independent parts of its work at each point, which separate jobs may do. If there
        are several, they are the first dimension of every variable. `cost` is then that of one part,
        and `compute` gives those in `Inputs.parts`.
    further_modules
        Names the modules that the stage loads by name for a study. They count as its code.
    first_point_only
        If true, it is computed once for the whole sweep.
    whole_sweep
        If true, its values at one point depend on other points, so none can be kept if the sweep changes.
    fitted_to_sweep
        If true, it is an approximation that is tuned to the whole sweep. It is computed again if the sweep
        changes, but the stages that read it keep their points, since either fit is within its tolerance.
    follows_growth
        If true, its variables in time hold at unstable points too, and so are not set to NaN there.
    large_matrices
        If true, its matrices grow with the model, so that it can gain from threads.
    sections
        The sections that it was joined from, if any, each with the condition under which it applies.
    """

    reads: tuple[str, ...]
    optional_reads: Callable[[Study], Iterable[str]] = lambda study: ()
    keys: tuple[str, ...] = ()
    variables: Variables
    variables_of: Callable[[Study], Variables] = lambda study: {}
    dimensions: dict[str, Dimension] = field(default_factory=dict)
    cost: Callable[[Size, Shape], Cost]
    compute: Callable[[Inputs], dict[str, Array]]
    excuses: Callable[[Inputs, dict[str, Array]], Excuses] = lambda inputs, values: {}
    warnings: Callable[[Result, Upstream], Iterable[Notice]] = lambda result, upstream: ()
    notes: Callable[[Result, Upstream], Iterable[str]] = lambda result, upstream: ()
    obstacle: Callable[[Study], str | None] = lambda study: None
    needs_a_model: bool = True
    by_default: Callable[[Study], bool] = lambda study: True
    cut_first: Callable[[Study], set[str]] = lambda study: study.model_names
    joint_names: Callable[[Study], set[str]] = lambda study: set()
    parts: Callable[[Study], int] = lambda study: 1
    further_modules: Callable[[Study], Iterable[str]] = lambda study: ()
    first_point_only: bool = False
    whole_sweep: bool = False
    fitted_to_sweep: bool = False
    follows_growth: bool = False
    large_matrices: bool = True
    sections: tuple[tuple[Condition, "Stage"], ...] = ()
