"""The exceptions that mbo raises, and the warning that it gives.

A *study* is the user's description, usually a YAML file, of a system, its baths and what to compute.
"""

import errno


class UserError(Exception):
    """The user can put this problem right, so the command line prints it without a traceback."""


class StudyError(UserError, ValueError):
    """A study cannot be solved as written. The message says where, and what to change.

    It is a `ValueError`, and is raised before any stage is computed.

    Examples
    --------
    >>> import mbo
    >>> try:
    ...     mbo.solve({"sistem": {}})
    ... except mbo.StudyError as problem:
    ...     print(problem)  # doctest: +ELLIPSIS
    study, sistem: ... Did you mean system?...
    """


class ModelError(UserError, ValueError):
    """The arrays of a model built in Python make no valid model. The message says which, and why."""


class ResultsError(UserError, ValueError):
    """Results cannot be loaded, summarised or drawn as they are. The message says why, and what to do."""


class AccuracyWarning(UserWarning):
    """Part of a result is missing, or is less accurate than was asked.

    The result is still returned, and keeps the same text in its attribute `warnings`. To stop at the first
    such warning instead, turn it into an error.

    Examples
    --------
    >>> import mbo, warnings
    >>> white_noise = {"temperature": 300, "spectrum": {"kind": "white"}, "friction": [20]}
    >>> study = {"system": {"frequencies": [200], "potential": [[200]]}, "baths": {"wall": white_noise}}
    >>> with warnings.catch_warnings(action="error", category=mbo.AccuracyWarning):
    ...     mbo.solve(study, "eom")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    mbo.errors.AccuracyWarning: ...white noise...
    """


def message_for(problem: UserError | OSError) -> str:
    """Return the one-line message that the command line prints for a problem."""
    if not isinstance(problem, OSError):
        return str(problem)
    advice = (
        " Free some space, or choose another folder." if problem.errno in (errno.ENOSPC, errno.EDQUOT) else ""
    )
    return f"{problem.filename or 'mbo'}: {problem.strerror or problem}.{advice}"
