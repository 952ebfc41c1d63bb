"""The variables that the stages `eom` and `landauer` share under a drive."""

from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.variables import declare
from mbo.methods.observables.machine import OPERATIONS

MEAN_FLOWS = {
    **STATUS,
    **declare("steady_current", "bath", "current", "mean heat current out of the bath"),
    **declare("steady_power", "", "current", "mean power that the drive puts in"),
    **declare(
        "operation", "", "words", "what the machine does", words=lambda study: OPERATIONS, scale=estimate
    ),
    **declare("performance", "", "number", "coefficient of performance, or efficiency of an engine"),
    **declare("carnot_performance", "", "number", "Carnot's bound on the performance"),
}
