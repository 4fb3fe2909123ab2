"""The ways in which fftpdf declines to give an answer."""


class InputError(ValueError):
    """An argument or a file is unusable. The message names it, its value and the cure."""


class AccuracyError(ArithmeticError):
    """The tolerance is out of reach. The message says what is reachable, and how."""


class AccuracyWarning(UserWarning):
    """A result was delivered, with a stated error above the one asked for."""
