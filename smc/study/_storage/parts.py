"""Part files, and putting them together in bounded memory."""

import math
import warnings
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from smc.errors import InvalidFileError
from smc.study._storage import layout
from smc.study._storage.batch import (
    FAILED,
    PENDING,
    Batch,
    Row,
    combine,
    common_shape,
    padded,
    status_codes,
)
from smc.study._storage.layout import Header

_WINDOW_ROWS = 1 << 15
_WINDOW_ENTRIES = 1 << 20
_SURVEY_ROWS = 1 << 20


def write_part(path: Path, batches: Sequence[Batch]) -> None:
    """Save `batches` as one immutable file, in grid order."""
    batch = combine(batches)
    totals = {group: int(lengths.sum()) for group, lengths in batch.lengths.items()}
    with layout.create(path) as file:
        layout.write_rows(file, [batch], len(batch), totals)


class Survey:
    """Which points the part files hold. A later file's result replaces an earlier one's.

    Attributes
    ----------
    statuses : ndarray
        The status code of every point of the grid.
    """

    def __init__(self, header: Header, parts: Sequence[Path] = ()) -> None:
        self._header = header
        self.statuses = np.zeros(header.grid.size, np.int8)
        groups = header.schema.pack([]).lengths
        self._lengths = {group: np.zeros(header.grid.size, np.uint32) for group in groups}
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._spans: list[tuple[Path, int, int]] = []
        for part in parts:
            self.add(part)

    def add(self, part: Path) -> None:
        """Take in one more part. The points of a damaged one stay pending."""
        try:
            file = layout.open_file(part)
        except InvalidFileError as error:
            warnings.warn(f"{error} Its points count as not done.", stacklevel=2)
            return
        with file:
            points = file["point"]
            for first in range(0, len(points), _SURVEY_ROWS):
                end = first + _SURVEY_ROWS
                codes = status_codes(file["results/status"][first:end])
                done = codes != PENDING
                held = points[first:end][done]
                self.statuses[held] = codes[done]
                for group, lengths in self._lengths.items():
                    lengths[held] = np.diff(file[group]["offset"][first : end + 1])[done]
            for path, shape in layout.array_shapes(file).items():
                self._shapes[path] = common_shape([self._shapes.get(path, ()), shape])
            self._spans.append((part, int(points[0]), int(points[-1])))

    def forget_failures(self) -> None:
        """Count the failures seen so far as not done."""
        self.statuses[self.statuses == FAILED] = PENDING

    def write_results(self, path: Path, header: Header) -> None:
        """Write every point of the grid to `path`, a window of rows at a time."""
        totals = {group: int(lengths.sum()) for group, lengths in self._lengths.items()}
        batches = map(self._with_parameters, self.batches())
        with layout.create(path) as file:
            layout.write_header(file, header)
            layout.write_rows(file, batches, header.grid.size, totals)
            layout.name_the_dimensions(file)

    def batches(self) -> Iterator[Batch]:
        """Every point of the grid, in order, a window of rows at a time."""
        return (self._window(first, end) for first, end in self._windows())

    def _with_parameters(self, batch: Batch) -> Batch:
        grid = self._header.grid
        axes = {f"results/{name}": grid.column(name, batch.points) for name in grid.names}
        arrays = {path: padded(batch.columns[path], shape) for path, shape in self._shapes.items()}
        return replace(batch, columns=axes | batch.columns | arrays)

    def _windows(self) -> Iterator[tuple[int, int]]:
        first = 0
        # Each dataset costs a call, so a window may hold more in numbers than in arrays.
        width = len(self._header.schema.measures) // 8 + sum(map(math.prod, self._shapes.values()))
        while first < len(self.statuses):
            ahead = [lengths[first : first + _WINDOW_ROWS] for lengths in self._lengths.values()]
            entries = np.cumsum(np.sum(ahead, axis=0) + width)
            end = first + max(1, int(np.searchsorted(entries, _WINDOW_ENTRIES)))
            yield first, end
            first = end

    def _window(self, first: int, end: int) -> Batch:
        missing = first + np.flatnonzero(self.statuses[first:end] == PENDING)
        batches = [self._header.schema.pack([Row(point) for point in missing.tolist()])]
        batches[0].columns[layout.CODE_VERSION] = layout.same_version("", len(missing))
        for part, lowest, highest in self._spans:
            if lowest < end and highest >= first:
                with layout.open_file(part) as file:
                    points = file["point"]
                    rows = [bisect_left(points, bound) for bound in (first, end)]
                    batches.append(layout.read_rows(file, self._header, *rows))
        return combine(batches)
