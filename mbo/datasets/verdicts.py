"""The variable `verdict`, which says how far a point's results can be trusted."""

from mbo.datasets.variables import declare
from mbo.study.study import Study

VERDICTS = ("confirmed", "unconfirmed", "failed", "unstable")
CONFIRMED, UNCONFIRMED, FAILED, UNSTABLE = range(len(VERDICTS))


def _words(study: Study) -> tuple[str, ...]:
    """Return the verdicts of a study. Only one method takes a crystal, so at best it is checked."""
    return VERDICTS if study.has_a_model else ("checked", *VERDICTS[1:])


VERDICT = declare(
    "verdict", "", "words", "confirmed, unconfirmed, failed or unstable", words=_words, if_unstable=UNSTABLE
)
