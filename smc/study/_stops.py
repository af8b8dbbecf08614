"""The errors of a run that ends before its last point."""

import errno
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from smc.errors import SMCError
from smc.study._execution.signals import TIME_LIMIT_SIGNAL

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_POINTS_NAMED = 5


class StoppedError(SMCError):
    """A study stopped early, on a signal or a full disk. Running it again goes on from there.

    Examples
    --------
    >>> import smc
    >>> issubclass(smc.study.StoppedError, smc.SMCError)
    True
    """


class NoProgressError(StoppedError):
    """A run was stopped before it had finished a point, and so would the next one be."""


@contextmanager
def stopping_when_full() -> Iterator[None]:
    """Turn a full disk into a `StoppedError`."""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise cannot_write(error) from None
        raise


def cannot_write(error: OSError) -> StoppedError:
    return StoppedError(
        f"results cannot be saved: {error}. The checkpoints so far are safe. "
        "Free some space or mend the disk, and run the same command to go on."
    )


def stop_error(
    cause: signal.Signals,
    *,
    saved: str,
    under_way: list[str],
    was_idle: bool,
    follows_idle_run: bool,
) -> StoppedError:
    """The error of a run that a signal has stopped. `was_idle` means that it finished no point."""
    named = ", ".join(under_way[:_POINTS_NAMED])
    if len(under_way) > _POINTS_NAMED:
        named += f" and {len(under_way) - _POINTS_NAMED:,} more"
    named = f" Under way: {named}." if under_way else ""
    # One SIGTERM may be a cancellation or a preemption, which say nothing of the next run.
    is_stuck = follows_idle_run or (cause == TIME_LIMIT_SIGNAL and bool(under_way))
    if was_idle and cause != signal.SIGINT and is_stuck:
        return NoProgressError(
            f"stopped by {cause.name} with no progress: this run finished no point, so "
            f"another would not either ({saved}).{named} Give the job more time, or set "
            "timeout_seconds below its limit to record such a point as failed."
        )
    return StoppedError(
        f"stopped by {cause.name} with {saved}.{named} Run the same command to go on."
    )
