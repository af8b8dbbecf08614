"""The exceptions of smc. Each message names the cause, the place and the remedy."""

from smc._types import Array
from smc.trace import Trace


class SMCError(Exception):
    """Base class of every error that smc raises on purpose."""


class InvalidChainError(SMCError, ValueError):
    """The matrices do not describe a Markov chain of the stated class."""


class InvalidOptionError(SMCError, ValueError):
    """An argument is unknown, out of range, or cannot be combined with another."""


class InvalidFileError(SMCError, ValueError):
    """A file cannot be read, or does not say enough to be read in one way only."""


class SizeLimitError(SMCError, ValueError):
    """The request is past one of the size limits in docs/limits.md."""


class NotErgodicError(SMCError):
    """The chain has no unique stationary distribution.

    Attributes
    ----------
    drift : float or None
        The chain's drift, if its class has one.
    """

    def __init__(self, message: str, drift: float | None = None) -> None:
        super().__init__(message)
        self.drift = drift


class UnverifiedWarning(UserWarning):
    """A check that an answer rests on could not be made, or was inconclusive.

    The result's ``diagnostics.assumptions`` says what was assumed in its place.

    Examples
    --------
    To stop at such an answer:

    >>> import smc, warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", smc.UnverifiedWarning)
    ...     smc.stationary(smc.QBD(2, -3, 1)).mean()
    1.0
    """


class ConvergenceError(SMCError):
    """A method diverged, reached a limit, or gave an answer that failed its checks.

    Attributes
    ----------
    iterate : ndarray or None
        The last iterate. It is not an answer.
    trace : Trace
        The iterations up to the failure.
    """

    def __init__(
        self, message: str, iterate: Array | None = None, trace: Trace | None = None
    ) -> None:
        super().__init__(message)
        self.iterate = iterate
        self.trace = Trace() if trace is None else trace
