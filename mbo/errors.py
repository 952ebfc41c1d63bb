"""What mbo raises, and what it warns with."""


class UserError(Exception):
    """Something that the user can put right. The command line prints it without a traceback."""


class StudyError(UserError, ValueError):
    """A study cannot be solved as written. The message says where, and what to change."""


class AccuracyWarning(UserWarning):
    """Part of a result is missing, or is less accurate than was asked."""
