"""The kinds of bath that a study can have. Each has a reader in reading/baths/bath_reading.py."""

from typing import Annotated

from mbo.study.baths.bath_form import BathForm
from mbo.study.baths.contact_baths import FrictionBath, SpringBath
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.baths.crystal_halves import HalfCrystal
from mbo.study.baths.electrode_bath import ElectrodeBath
from mbo.study.baths.leads import LeadForm
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.form import one_of

FORMS: list[type[BathForm]] = [ElectrodeBath, FrictionBath, SpringBath, LeadForm, LossyBath, CoupledBath]

# A stored bath is of the kind whose first required key it has. A lead with a side is half of a crystal.
AnyBath = Annotated[BathForm, one_of({"lead.side": HalfCrystal} | {form.required[0]: form for form in FORMS})]
