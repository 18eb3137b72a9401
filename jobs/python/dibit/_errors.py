"""The exceptions and the warning."""


class DibitError(Exception):
    """A call failed."""


class UsageError(DibitError, ValueError, TypeError):
    """An argument is unknown, out of range, of the wrong kind, or contradicts another."""


class Stopped(DibitError):
    """Another rank was interrupted."""


class DibitWarning(UserWarning):
    """The call goes on, but its result may not be what was meant."""
