"""The variables that the stages `eom` and `landauer` share under a drive."""

from mbo.methods.machine import OPERATIONS
from mbo.results.scales import estimate
from mbo.results.status import STATUS
from mbo.results.variables import one

MEAN_FLOWS = {
    **STATUS,
    **one("steady_current", "bath", "current", "mean heat current out of the bath"),
    **one("steady_power", "", "current", "mean power that the drive puts in"),
    **one("operation", "", "words", "what the machine does", words=lambda study: OPERATIONS, scale=estimate),
    **one("performance", "", "number", "coefficient of performance, or efficiency of an engine"),
    **one("carnot_performance", "", "number", "Carnot's bound on the performance"),
}
