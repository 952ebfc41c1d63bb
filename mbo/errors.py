"""What mbo raises, and what it warns with."""

import errno


class UserError(Exception):
    """Something that the user can put right. The command line prints it without a traceback."""


class StudyError(UserError, ValueError):
    """A study cannot be solved as written. The message says where, and what to change."""


class AccuracyWarning(UserWarning):
    """Part of a result is missing, or is less accurate than was asked."""


def explained(problem: UserError | OSError) -> str:
    if not isinstance(problem, OSError):
        return str(problem)
    advice = " Free some space, or choose another folder." * (problem.errno in (errno.ENOSPC, errno.EDQUOT))
    return f"{problem.filename or 'mbo'}: {problem.strerror or problem}.{advice}"
