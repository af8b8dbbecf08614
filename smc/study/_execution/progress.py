"""Telling the user how far a run is: a bar on a terminal, plain lines in a log."""

import shutil
import sys
from contextlib import suppress
from datetime import datetime, timedelta
from time import monotonic

_LONGEST_LOG_GAP = 60.0


class Progress:
    """Writes to standard error, unless `enabled` is false."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled and sys.stderr is not None
        self._terminal = self._enabled and sys.stderr.isatty()
        self._bar_drawn = False
        self.start(0, 0)

    def start(self, total: int, done: int) -> None:
        self._total, self._done, self._done_before, self._failed = total, done, done, 0
        self._started = self._shown = monotonic()

    def advance(self, done: int, failed: int) -> None:
        self._done += done
        self._failed += failed

    def say(self, text: str) -> None:
        self._write(f"{text}\n")

    def show(self) -> None:
        """Redraw the bar, or log a line if one is due: often at first, then once a minute."""
        now = monotonic()
        log_gap = min(max(2.0, self._shown - self._started), _LONGEST_LOG_GAP)
        if now - self._shown < (0.1 if self._terminal else log_gap):
            return
        self._shown = now
        if self._terminal:
            self._draw_bar()
        else:
            self.say(f"{datetime.now():%H:%M:%S} {self._figures()}")

    def close(self) -> None:
        if self._bar_drawn:
            self._draw_bar()
            self._write("\n")
            self._bar_drawn = False

    def _draw_bar(self) -> None:
        figures, columns = self._figures(), shutil.get_terminal_size().columns
        width = max(5, min(24, columns - 56))
        bar = "#" * (width * self._done // self._total)
        self._write("\r" + f"[{bar:-<{width}}] {figures}"[: columns - 1] + "\x1b[K")
        self._bar_drawn = True

    def _figures(self) -> str:
        text = f"{self._done:,}/{self._total:,} points ({100 * self._done // self._total}%)"
        if self._failed:
            text += f", {self._failed:,} failed"
        if self._done_before < self._done < self._total:
            each = (monotonic() - self._started) / (self._done - self._done_before)
            text += f", {timedelta(seconds=round(each * (self._total - self._done)))} left"
        return text

    def _write(self, text: str) -> None:
        if self._enabled:
            with suppress(
                OSError, ValueError
            ):  # A full or closed log is no reason to lose results.
                print(text, end="", file=sys.stderr, flush=True)
