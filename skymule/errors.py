"""The two ways in which Skymule says no. Each message is one line, written for the operator."""


class SkymuleError(Exception):
    """Base of every error that Skymule raises on purpose."""


class InputError(SkymuleError):
    """A file or an argument is wrong. Commands exit with 2."""


class OperationError(SkymuleError):
    """The input was fine and the operation failed. Commands exit with 1."""
