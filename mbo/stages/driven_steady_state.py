"""The variables that the stages `eom` and `landauer` share under a drive."""

from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.variables import one
from mbo.methods.observables.machine import OPERATIONS

MEAN_FLOWS = {
    **STATUS,
    **one("steady_current", "bath", "current", "mean heat current out of the bath"),
    **one("steady_power", "", "current", "mean power that the drive puts in"),
    **one("operation", "", "words", "what the machine does", words=lambda study: OPERATIONS, scale=estimate),
    **one("performance", "", "number", "coefficient of performance, or efficiency of an engine"),
    **one("carnot_performance", "", "number", "Carnot's bound on the performance"),
}
