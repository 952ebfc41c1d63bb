"""Why a point has no result."""

import numpy as np

from mbo.model import Model
from mbo.numerics.arrays import Array
from mbo.results.variables import one
from mbo.study.study import Study

OK = 0


def _words(study: Study) -> list[str]:
    softened = (f"unstable: the baths soften mode {mode}" for mode in range(1, study.modes + 1))
    return ["ok", "unstable: V is not positive definite", *softened]


STATUS = one("status", "", "words", "ok, or why the point has no result", words=_words)


def status_of(model: Model) -> Array:
    """The position of each point's words."""
    if model.stable.all():
        return np.array(OK)
    return np.where(model.stable, OK, np.where(model.weakness.without_baths, 1, 1 + model.weakness.mode))
