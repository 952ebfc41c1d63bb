"""A bath that is given as a `lead`: a semi-infinite wire of identical layers, each tied to the next.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from dataclasses import dataclass

import numpy as np

from mbo.model.leads.lead import MOST_FITTED_SITES, Lead
from mbo.model.leads.wire import Wire
from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.form import Form
from mbo.study.sweep.entries import Entries, Point
from mbo.study.units import Units


@dataclass(frozen=True, eq=False)
class Layers(Form):
    """The masses and force constants of a lead, with a record of what was done to them unasked."""

    masses: Entries
    """The mass of each mode of a layer."""
    onsite: Entries
    """The force constants within a layer."""
    hopping: Entries
    """The force constants from a layer (rows) to the next one further out (columns)."""
    contact: Entries
    """The force constants from the modes of the system (rows) to the first layer (columns)."""
    unit: str
    """The unit of the force constants."""
    imaginary_frequency: float | None = None
    """The largest imaginary frequency that was taken for noise and made real, in cm⁻¹."""
    end_mismatch: float | None = None
    """The lead's miss of the sum rule when it was cut from a structure, over the largest force."""

    @property
    def matrices(self) -> tuple[Entries, Entries, Entries]:
        """The matrices onsite, hopping and contact."""
        return self.onsite, self.hopping, self.contact

    @property
    def sites(self) -> Array:
        """The ascending modes of the system, from 0, that the contact can touch."""
        contact = np.asarray(self.contact, object if isinstance(self.contact, list) else float)
        return np.flatnonzero((contact != 0).any(axis=1))

    def wires_at(self, point: Point, units: Units) -> tuple[tuple[Wire, ...], Array]:
        """Return the distinct wires of a block, and the position among them of each point's wire.

        A wire is costly to solve, so points that have equal wires share one.
        """
        onsite, hopping, contact = (
            point.array(matrix) / units["stiffness"].factor for matrix in self.matrices
        )
        arrays = (point.array(self.masses)[..., None], onsite, hopping, contact[..., self.sites, :])
        batch = np.broadcast_shapes(*(array.shape[:-2] for array in arrays))
        wires: dict[Wire, int] = {}
        which = np.zeros(batch, int)
        for index in np.ndindex(batch):
            masses, *matrices = (np.broadcast_to(array, batch + array.shape[-2:])[index] for array in arrays)
            which[index] = wires.setdefault(Wire.of(masses[:, 0], *matrices), len(wires))
        return tuple(wires), which


@dataclass(frozen=True, eq=False)
class LeadForm(BathForm):
    """A bath that is a semi-infinite periodic wire."""

    required = ("lead",)
    needs_masses = True
    follows_system = True

    lead: Layers
    """The layers of the wire, and their contact with the system."""

    @property
    def coupling_entries(self) -> object:
        """The masses and the force constants of the wire."""
        return [self.lead.masses, *self.lead.matrices]

    @property
    def spectrum_names(self) -> set[str]:
        """The swept names of the wire, whose spectrum cannot be told apart from its coupling."""
        return self.coupling_names

    @property
    def is_fitted(self) -> bool:
        """A lead is always fitted, because a band has edges and no poles."""
        return True

    @property
    def obstacle(self) -> str | None:
        """The reason that the lead cannot be fitted by exponentials, as words after its name, or None."""
        sites = len(self.lead.sites)
        if sites > MOST_FITTED_SITES:
            return f"is a lead on {sites} modes, and over {MOST_FITTED_SITES} are too many to fit"
        return None

    def support(self, modes: int) -> Array:
        """Return the ascending modes, from 0, that the contact can touch."""
        return self.lead.sites

    def build(self, point: Point, host: Host, temperature: Array) -> Lead:
        """Return the lead at a block of points. It couples to the displacements q, and not to Q."""
        wires, which = self.lead.wires_at(point, host.units)
        sites = self.lead.sites
        scale = host.displacement_scale(sites)
        return Lead(support=sites, temperature=temperature, wires=wires, which=which, scale=scale)
