"""The errors that a user can cause. Each carries one message that names the cause."""


class TunerError(Exception):
    """Base of every error that tuner raises on purpose."""


class JobError(TunerError, ValueError):
    """A job, a log or a stored design is not valid input."""


class DesignError(TunerError, ValueError):
    """The design that was asked for does not exist, such as poles that cannot be placed."""
