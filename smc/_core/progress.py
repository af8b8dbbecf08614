"""Tells on standard error how far a long computation is."""

import sys
from contextlib import suppress
from time import monotonic

_QUIET_SECONDS = 2.0
_LONGEST_LOG_GAP = 60.0


class Progress:
    """Silent at first; then a line that is redrawn on a terminal, or ever rarer lines in a log."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled, self._drawn = enabled, False

    def __enter__(self) -> "Progress":
        self._started = monotonic()
        self._due = self._started + _QUIET_SECONDS
        return self

    def show(self, what: str, done: float, total: float) -> None:
        """Report that `what` has come to `done` of `total`."""
        now = monotonic()
        if not self._enabled or now < self._due or sys.stderr is None:
            return
        elapsed = now - self._started
        text = f"smc: {what} {done:.4g} of {total:.4g} ({done / total:.0%}), {elapsed:.0f} s"
        self._drawn = sys.stderr.isatty()
        self._due = now + (0.2 if self._drawn else min(elapsed, _LONGEST_LOG_GAP))
        self._write(f"\r{text}\x1b[K" if self._drawn else f"{text}\n")

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._write("\r\x1b[K")
        self._drawn = False

    def _write(self, text: str) -> None:
        with suppress(OSError):  # A log on a full disk is no reason to lose the result.
            print(text, end="", file=sys.stderr, flush=True)
