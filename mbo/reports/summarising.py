"""Gives the summary of results that are in memory or in a folder. This is `mbo.summary`."""

from typing import Any

from mbo.errors import ResultsError
from mbo.pipeline.loading import Results, solved_from
from mbo.reports.summary import summary_text


class _Text(str):
    """Text that a notebook shows line by line, and not within quotes."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.rstrip("\n"))


def summary(results: Results) -> str:
    """Return the summary that `mbo run` prints: the main values, the verdict, and every note and warning.

    Parameters
    ----------
    results
        The tree from `mbo.solve` or `mbo.load`, the dataset of one method, or the folder of a run.

    Returns
    -------
    str
        The text of summary.txt, in the units that the study displays.

    Raises
    ------
    ValueError
        If the results have been cut or relabelled, or are from different runs.

    Examples
    --------
    >>> import mbo
    >>> bath = {"spectrum": {"kind": "drude", "cutoff": 500}, "coupling": [20]}
    >>> study = {
    ...     "system": {"frequencies": [200], "potential": [[200]]},
    ...     "baths": {"hot": bath | {"temperature": 300}, "cold": bath | {"temperature": 100}},
    ... }
    >>> print(mbo.summary(mbo.solve(study)))  # doctest: +ELLIPSIS
    study: 1 mode, 2 baths
    ...
    Verdict: confirmed. The independent methods agree to ...
    """
    solved = solved_from(results)
    try:
        return _Text(summary_text(solved.presentation.name, dict(solved.results)))
    except KeyError as lacking:
        raise ResultsError(
            f"The summary needs {lacking}, which these results lack. Give all that mbo.solve(study) returns. "
            "If an earlier version of mbo made them, read their summary.txt, or run the study again."
        ) from None
