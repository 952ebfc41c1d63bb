"""The sizes of a study, from which each stage estimates its time and memory.

The estimates cut sweeps into tiles and chunks, and ask a cluster for resources. They change no value. Their
coefficients, here and in the stages, are seconds on one core and bytes, fitted to `make bench`.

EOM stands for the equations of motion.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod
from statistics import fmean

import numpy as np

from mbo.green.switching_sizes import LOOSE_TOLERANCE, MANY_MODES
from mbo.methods.drive_effort import MOST_TERMS, DriveEffort
from mbo.study.baths.electrode_bath import ElectrodeBath
from mbo.study.baths.leads import Layers
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape, point_at

NOISE_TERMS = 40  # The thermal factor typically adds so many terms to a bath.
# The terms of the response that each kind of spectrum typically takes, and those of any other fit.
_RESPONSE_TERMS = {"drude": 1, "white": 1, "brownian": 2, "table": 100, "rubin": 100}
_TERMS_OF_A_FIT, _TERMS_OF_A_LEAD, _TERMS_OF_A_SURFACE = 50, 100, 45
_BYTES_A_SECOND_IN_STEPS = 3e8  # The maps of all steps are kept, so memory grows as their time does.
_SAMPLED_POINTS = 9  # A drive's cost is the mean over so many points, from the sweep's first to its last.
_MOST_SIDEBANDS_UNASKED = 650  # With more, on both sides together, each integral takes a minute or longer.
_NODES_A_RESONANCE, _NODES_OF_A_SMOOTH_SPECTRUM = 250, 1500
# The stiff vibrations of a molecule are hardly damped, and take this many times the nodes. With a fitted bath
# most of them lie above its band, and take none.
_NODES_OF_NARROW_VIBRATIONS = 5
# From so many temperatures and systems on, the solvers share the rates of the noise (see shared_rates.py).
_TEMPERATURES_TO_SHARE, _SYSTEMS_TO_SHARE = 24, 8


@dataclass(frozen=True)
class Cost:
    """The seconds that some work takes on one core, and the bytes of its working arrays."""

    seconds: float = 0.0
    memory: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory)


@lru_cache(maxsize=8)
def _sampled_efforts(study: Study, order: int) -> tuple[DriveEffort, ...]:
    can_step = not any(bath.is_white for bath in study.baths.values())
    last, efforts = prod(study.shape) - 1, []
    for position in sorted({last * sample // (_SAMPLED_POINTS - 1) for sample in range(_SAMPLED_POINTS)}):
        block = Block(study, point_at(tuple(map(int, np.unravel_index(position, study.shape)))))
        assert block.drive is not None
        effort = DriveEffort.of(block.system, block.drive, order, can_step)
        efforts.append(replace(effort, index=effort.index.max(), oscillations=effort.oscillations.max()))
    return tuple(efforts)


def _distinct_wires(study: Study) -> list[int]:
    """Return the size of a layer for each different lead. A lead and its mirror image are solved together."""
    distinct: list[Layers] = []
    for lead in study.leads.values():
        if not any(
            np.array_equal(lead.masses, other.masses) and np.array_equal(lead.onsite, other.onsite)
            for other in distinct
        ):
            distinct.append(lead)
    return [len(lead.onsite) for lead in distinct]


class Size:
    """The numbers on which a stage's cost depends.

    Attributes
    ----------
    band
        The number of diagonals of V that are stored, or 0 if it is kept in full.
    terms, sites
        For each bath, the terms of its response and the modes that it touches.
    contacts, memories, order
        The directions that baths couple to, the memory variables, and the order of the drift matrix 𝔸.
    leads
        The seconds for the self-energies of all leads at one frequency.
    """

    def __init__(self, study: Study) -> None:
        baths = study.baths.values()
        self.study, self.modes, self.baths = study, study.modes, len(baths)
        is_banded = study.is_mechanical and study.system.band_order(self.modes) is not None
        self.band = study.system.diagonals(self.modes) * is_banded
        self.terms = [
            sum(_RESPONSE_TERMS.get(term.kind, _TERMS_OF_A_FIT) for term in bath.terms)
            or _TERMS_OF_A_SURFACE * isinstance(bath, ElectrodeBath)
            or _TERMS_OF_A_LEAD * (study.has_a_model and not isinstance(bath, LossyBath))
            for bath in baths
        ]
        self._wires = _distinct_wires(study)
        self.leads = 3e-4 * len(study.leads) + sum(4e-8 * size**3 for size in self._wires)
        self.sites = [bath.most_sites(self.modes) for bath in baths]
        self.contacts = min(self.modes * (1 if study.is_mechanical else 2), sum(self.sites))
        self.memories = sum(terms * sites for terms, sites in zip(self.terms, self.sites))
        self.order = 2 * self.modes + self.memories
        self.noise_terms = sum(self.terms) + NOISE_TERMS * self.baths
        self.fitted = max(self.terms) >= _TERMS_OF_A_FIT
        self.times, self.frequencies = len(study.times or ()), len(study.frequencies or ())
        self.table_rows = sum(
            len(term.values) for bath in baths for term in bath.terms if term.values is not None
        )

    @property
    def broad_nodes(self) -> int:
        """The nodes of a frequency integral if a bath on each of many modes merges the resonances, else 0."""
        merge = self.baths >= self.modes and _NODES_A_RESONANCE * self.modes > _NODES_OF_A_SMOOTH_SPECTRUM
        return _NODES_OF_A_SMOOTH_SPECTRUM * merge

    @property
    def _narrowness(self) -> int:
        """The factor by which the nodes of a resonance exceed those of a well-damped one."""
        return _NODES_OF_NARROW_VIBRATIONS if self.study.structure is not None and not self.fitted else 1

    def shares_rates(self, block: Shape) -> bool:
        """Tell whether many systems meet a long sweep of temperatures, and so share their noise terms."""
        study = self.study
        if study.model_names & study.decomposition_names or self.times or self.frequencies:
            return False
        counts = {study.combinations(bath.decomposition_names, block) for bath in study.baths.values()}
        is_long = min(counts - {1}, default=0) >= _TEMPERATURES_TO_SHARE
        return is_long and study.combinations(study.model_names, block) >= _SYSTEMS_TO_SHARE

    def total(self, block: Shape, per_model: Cost, per_point: Cost) -> Cost:
        """Add up a block's cost from that of each set of poles, and that of each point beyond it."""
        models, points = self.study.combinations(self.study.model_names, block), prod(block)
        return Cost(
            models * per_model.seconds + points * per_point.seconds,
            models * per_model.memory + points * per_point.memory,
        )

    @property
    def expansion(self) -> Cost:
        """The cost of the eigendecomposition of 𝔸."""
        return Cost(3e-7 * self.order**2 + 1.5e-9 * self.order**3, (130 + 40 * self.baths) * self.order**2)

    @property
    def sidebands(self) -> int:
        """The number of sidebands that a moderate drive needs."""
        return 1 + 12 * (self.study.drive.harmonics if self.study.drive else 0)

    @property
    def floquet_terms(self) -> int:
        """The order of 𝔸 once it is written in the harmonics of a moderate drive."""
        return min(MOST_TERMS, self.order * self.sidebands)

    @property
    def efforts(self) -> tuple[DriveEffort, ...]:
        """The effort of the drive at some points of the sweep. It is empty if there is no drive."""
        return _sampled_efforts(self.study, self.order) if self.study.drive else ()

    @property
    def has_too_many_sidebands(self) -> bool:
        """Tell whether the drive is too slow, at some point, to sum its sidebands by default.

        The stages that integrate over the sidebands then run only if the study lists them.
        """
        return any(
            (effort.prefers_steps & (effort.sidebands > _MOST_SIDEBANDS_UNASKED)).any()
            for effort in self.efforts
        )

    def floquet(self, block: Shape, solves: int = 1) -> Cost:
        """Return the cost of a drive's motion, in harmonics for each model or in steps for each point."""
        in_harmonics, in_steps, terms = [], [], self.floquet_terms
        for effort in self.efforts:
            is_slow = bool(effort.prefers_steps)
            in_harmonics.append(0.0 if is_slow else solves * float(effort.seconds_in_harmonics))
            in_steps.append(float(effort.seconds_in_steps) * is_slow)
            terms = terms if is_slow else max(terms, int(effort.terms))
        memory: float = (400 + 100 * self.baths) * min(MOST_TERMS, 2 * terms) ** 2
        memory += any(in_steps) * 1e8 + _BYTES_A_SECOND_IN_STEPS * max(in_steps)
        return self.total(block, Cost(fmean(in_harmonics)), Cost(fmean(in_steps))) + Cost(memory=memory)

    def over_sidebands(self, block: Shape) -> Cost:
        """Return the cost of an integral over the sidebands of a drive."""
        nodes, rung = 1000 * (1 + self.modes) + 8 * self.table_rows, self.modes * (self.sidebands // 12)
        each_node = self.sidebands * (2e-7 + 3e-8 * rung**2 + 3e-6 * self.fitted + self.leads)
        # A slow drive has more sidebands, and each brings a resonance that needs nodes of its own.
        each_node *= fmean(
            float(effort.sidebands / self.sidebands * (1 + effort.index // 10)) for effort in self.efforts
        )
        each_point = Cost(2e-8 * nodes * self.baths, 3 * nodes * self.modes**2)
        return self.total(block, Cost(5e-3 + nodes * each_node), each_point) + Cost(memory=4e7)

    def over_transmission(self, block: Shape) -> Cost:
        """Return the cost of Landauer's integral for a static model."""
        n, m, width = self.modes, self.contacts, self.band
        nodes = _NODES_A_RESONANCE * (1 + n) * self._narrowness + 8 * self.table_rows
        each_node = 1e-7 + 3e-10 * m**3 + 3e-6 * self.fitted + self.leads
        each_site, memory = 2e-9, 50 * n**2
        if width:
            touched = {site for bath in self.study.baths.values() for site in bath.support(n)}
            is_chain = width == 2 and touched <= {0, n - 1}
            is_loose = (self.study.tolerance or 0) >= LOOSE_TOLERANCE
            nodes, each_node = (35 if is_loose else 70) * n, each_node + 1e-6 + 2e-7 * m**2
            each_site = 7e-10 if is_chain else 3e-9 + 2.5e-10 * (width**2 + width * m + m**2 / 4)
            memory = (3000 + 80 * (width + m)) * n + 1500 * (width + m) ** 2 + 30_000_000
        each_node += each_site * n
        if self.broad_nodes:
            nodes, each_node = self.broad_nodes, 3e-6 * self.baths + 6e-10 * m**3 + 3e-6 * self.fitted
        if self.study.has_multichannel_leads:
            nodes = 3500 * len(self._wires)  # Each wire brings band edges of its own.
        spectra = self.frequencies * each_node if width else self.spectra + self.frequencies * self.leads
        thermal = nodes * 6e-9 * self.baths**2
        if self.shares_rates(block):  # Between two baths, the whole sweep is then a few products of matrices.
            thermal /= 30 if self.baths == 2 and n < MANY_MODES else 4
        transmissions = Cost(nodes * each_node + spectra, 5 * nodes + memory)
        return self.total(block, transmissions, Cost(thermal, 500 * self.baths**2))

    def over_densities(self, block: Shape, checked: int) -> Cost:
        """Return the cost of the Fourier integrals of a static model, between so many `checked` modes."""
        n, m, baths = self.modes, self.contacts, self.baths
        nodes = 900 + 100 * n * self._narrowness + 8 * self.table_rows
        each_node = 1e-6 + 1e-7 * n * baths + 2e-10 * n**2 * m + 3e-6 * self.fitted + 5 * self.leads
        each_node += 1e-8 * checked**2 * baths + 3e-10 * m**3
        if self.broad_nodes:
            nodes, each_node = self.broad_nodes, 1e-5 * baths + 1.2e-9 * n**3 + 3e-6 * self.fitted
        integrals = Cost(nodes * each_node, 5 * nodes + 300 * n**2 + 3000 * n)
        thermal = Cost(nodes * baths * (1e-8 + 1e-9 * checked**2), 1000 * n + 150 * n**2)
        if checked == n:  # The Fisher information needs each bath's ∂W/∂T, in the normal form of W.
            thermal += Cost(thermal.seconds / 2 + 1e-5 + 3e-9 * (5 + baths) * n**3, 250 * baths * n**2)
        return self.total(block, integrals, thermal)

    @property
    def spectra(self) -> float:
        """The seconds for a matrix at each of the study's frequencies."""
        n = self.modes
        return self.frequencies * (1e-6 + 3e-10 * n**3 + 1e-8 * self.noise_terms * self.contacts * n)

    @property
    def moments(self) -> Cost:
        """The cost of going over each covariance of one point."""
        count, n = 1 + self.times * self.study.stores_matrices, self.modes
        return Cost(count * (3e-6 + 1e-7 * n**2 + 3e-9 * n**3), count * 150 * n**2)
