"""The variable `status`, which says why a point has no result. Arrays hold it as an index of its words.

Variables
---------
status
    `ok`, or the reason why the point has no result.
"""

import numpy as np

from mbo.datasets.reading import Result
from mbo.datasets.variables import declare
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.study import Study

OK = 0
UNDEFINED = "undefined: an expression has no value"
PARAMETRIC = "unstable: the drive is in resonance"
TOO_MANY_HARMONICS = "unconverged: the drive is too slow"
UNSETTLED_PROBES = "unconverged: a probe has no balance"
UNSETTLED_SHIFT = "unconverged: no steady quartic shift"
NOT_A_NUMBER = "failed: a value came out as NaN"
GROWING = "unstable: a motion grows"
UNKNOWN_STABILITY = "unconverged: stability is not known"
NO_LIMIT = "unstable: the cycle has no limit"
_LAST = (
    UNDEFINED,
    PARAMETRIC,
    TOO_MANY_HARMONICS,
    UNSETTLED_PROBES,
    UNSETTLED_SHIFT,
    NOT_A_NUMBER,
    GROWING,
    UNKNOWN_STABILITY,
    NO_LIMIT,
)


def _words(study: Study) -> list[str]:
    softened = (f"unstable: the baths soften mode {mode}" for mode in range(1, study.modes + 1))
    return ["ok", "unstable: V is not positive definite", *softened, *_LAST]


STATUS = declare("status", "", "words", "ok, or why the point has no result", words=_words)


def status_of(block: Block) -> Array:
    """Return the status of each point of a block, as far as the stiffness of a mechanical model decides."""
    study, status = block.study, np.array(OK)
    # A protocol has results whatever its stiffness, and only its motion shows which of them are missing.
    if study.has_a_model and study.is_mechanical and not study.protocol and not block.model.stable.all():
        softest = block.model.softest_motion
        status = np.where(block.model.stable, OK, np.where(softest.without_baths, 1, 1 + softest.mode))
    return np.where(block.undefined, _position(study, UNDEFINED), status)


def marked(status: Array, study: Study, where: Array, words: str) -> Array:
    """Return the status with these words at the points `where`. An earlier cause stays."""
    return np.where(where & (status == OK), _position(study, words), status)


def points_with(result: Result, words: str) -> Array:
    """Return whether each point of a result has these words as its status."""
    return np.asarray(result.everywhere("status") == _position(result.study, words))


def is_unstable(status: Array, study: Study) -> Array:
    """Return whether each status says that the model is well defined, but has no steady state."""
    return np.asarray(np.array([words.startswith("unstable") for words in _words(study)])[status])


def _position(study: Study, words: str) -> int:
    return 2 + study.modes + _LAST.index(words)
