"""What a stage declares, and the sizes from which it estimates its cost."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import prod

from mbo.datasets.reading import Inputs, Result
from mbo.datasets.variables import Dimension, Variables
from mbo.numerics.arrays import Array
from mbo.study.baths.leads import LeadForm
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

Notice = tuple[str, str]  # a cause, and a sentence on it. Sentences on one cause make one warning
NOISE_TERMS = 40  # that the thermal factor typically adds to a bath
_TERMS = {"drude": 1, "white": 1, "brownian": 2, "table": 100, "rubin": 100}  # other fits take about 50


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0  # on one core
    memory: float = 0.0  # bytes of working arrays


class Size:
    def __init__(self, study: Study) -> None:
        self.study, self.modes, self.baths = study, study.modes, len(study.baths)
        is_banded = study.system.band_order(self.modes) is not None
        self.band = study.system.diagonals(self.modes) * is_banded  # its diagonals, or 0 if V is kept in full
        self.terms = [
            sum(_TERMS.get(term.kind, 50) for term in bath.terms) or 100 for bath in study.baths.values()
        ]
        # The seconds for the self-energies of all leads at one frequency.
        layers = (len(bath.onsite) for bath in study.baths.values() if isinstance(bath, LeadForm))
        self.leads = sum(3e-4 + 2e-8 * size**3 for size in layers)
        self.sites = [bath.most_sites(self.modes) for bath in study.baths.values()]
        self.contacts = min(self.modes, sum(self.sites))
        self.memories = sum(terms * sites for terms, sites in zip(self.terms, self.sites))
        self.order = 2 * self.modes + self.memories  # of 𝔸
        self.noise_terms = sum(self.terms) + NOISE_TERMS * self.baths
        self.fitted = max(self.terms) > 10
        self.times, self.frequencies = (
            0 if grid is None else len(grid) for grid in (study.times, study.frequencies)
        )
        self.table_rows = sum(
            len(term.values)
            for bath in study.baths.values()
            for term in bath.terms
            if term.values is not None
        )

    @property
    def has_only_broad_resonances(self) -> bool:
        """As with a bath on each of many modes, where few panels of frequency are needed."""
        # The 8 is Landauer's MANY_BATHS. Importing it would make every stage rerun when that method changes.
        return self.baths > 8 and self.contacts == self.modes

    def shares_rates(self, block: Shape) -> bool:
        """Whether many systems meet a long sweep of temperatures: see model/shared_rates.py."""
        study = self.study
        if study.model_names & study.decomposition_names or self.times or self.frequencies:
            return False
        counts = {study.combinations(bath.decomposition_names, block) for bath in study.baths.values()}
        return min(counts - {1}, default=0) >= 24 and study.combinations(study.model_names, block) >= 8

    def total(self, block: Shape, per_model: Cost, per_point: Cost) -> Cost:
        """From the cost of each set of poles, and that of each point beyond it."""
        models, points = self.study.combinations(self.study.model_names, block), prod(block)
        return Cost(
            models * per_model.seconds + points * per_point.seconds,
            models * per_model.memory + points * per_point.memory,
        )

    @property
    def expansion(self) -> Cost:
        """Of the eigendecomposition of 𝔸."""
        return Cost(3e-7 * self.order**2 + 1.5e-9 * self.order**3, (130 + 40 * self.baths) * self.order**2)

    @property
    def sidebands(self) -> int:
        """As a moderate drive needs them."""
        return 1 + 12 * (self.study.drive.harmonics if self.study.drive else 0)

    @property
    def floquet(self) -> Cost:
        """Of the eigendecomposition under a drive, which is done for one point at a time."""
        terms = min(3000, self.order * self.sidebands)
        return Cost(
            2e-3 + 5e-7 * terms**2 + 1.5e-9 * terms**3, (400 + 100 * self.baths) * min(3000, 2 * terms) ** 2
        )

    @property
    def spectra(self) -> float:
        """The seconds for a matrix at each of the study's frequencies."""
        n = self.modes
        return self.frequencies * (1e-6 + 3e-10 * n**3 + 1e-8 * self.noise_terms * self.contacts * n)

    @property
    def moments(self) -> float:
        """The seconds to go over each covariance of a point."""
        return (1 + self.times * self.study.stores_matrices) * (
            3e-6 + 1e-7 * self.modes**2 + 3e-9 * self.modes**3
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """A stage declares one dataset: what it reads, its variables, its cost and how it is computed.

    `compute` gives the variables for a block of points in the solvers' units, where a complex array stands
    for a `complex_pair`. A stage that has `STATUS` gets NaN at the points that the model stage marks.

    `warnings` and `notes` read the finished result, and those upstream. A warning says that a number may
    mislead, or that the user should act. A note says what is worth knowing and needs no action, so it raises
    no Python warning. Both are stored with the result, pass on to later stages, and appear in the summary.
    """

    reads: tuple[str, ...]  # the stages upstream
    keys: tuple[str, ...] = ()  # of the study, beyond the model's and those of the stages upstream
    variables: Variables
    dimensions: dict[str, Dimension] = field(default_factory=dict)  # beyond those of all stages
    cost: Callable[[Size, Shape], Cost]  # of a block that is computed at once
    compute: Callable[[Inputs], dict[str, Array]]
    warnings: Callable[[Result, dict[str, Result]], Iterable[Notice]] = lambda result, upstream: ()
    notes: Callable[[Result, dict[str, Result]], Iterable[str]] = lambda result, upstream: ()
    obstacle: Callable[[Study], str | None] = lambda study: None  # why it does not apply, with the fix
    cut_first: Callable[[Study], set[str]] = lambda study: (
        study.model_names
    )  # the names that share least work
    by_default: Callable[[Study], bool] = lambda study: True  # if not, it is too slow to run unasked
    first_point_only: bool = False
    large_matrices: bool = True  # whether it can gain from threads
