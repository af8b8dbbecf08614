"""Where the workers of a run come from, and what each is told first."""

import secrets
from collections.abc import Callable

from smc.errors import InvalidOptionError
from smc.study._definition.study import Study
from smc.study._execution.parcel import Parcel
from smc.study._execution.processes import ForkServer, Processes, can_fork, clean_processes
from smc.study._execution.worker import Assignment


class Starter:
    """Gives the study to clean workers or, if it cannot be sent, to copies of this process.

    Attributes
    ----------
    entropy : int
        What the random draws of a model's import start from, in every worker.
    next_is_alone : bool
        Whether the next worker computes the whole study, and so may keep the import's seeds.
    """

    def __init__(
        self, study: Study, threads: int, clean: Processes | None, warn: Callable[[str], None]
    ) -> None:
        self._study, self._threads, self._warn = study, threads, warn
        self._sources = [clean] if clean else []
        self._parcel: Parcel | None = None
        self._is_prepared = False
        self.entropy = secrets.randbits(128) if study._seed is None else study._seed
        self.next_is_alone = False

    def prepare(self) -> None:
        """Pack the study and start the fork server. A rank does so before MPI starts."""
        if self._is_prepared:
            return
        self._is_prepared = True
        try:
            self._parcel = Parcel.of(self._study)
        except Exception as error:  # Each library refuses to be pickled in its own way.
            self._inherit(f"{type(error).__name__}: {error}")
        if not self._sources:
            self._sources.append(clean_processes())

    def next_worker(self) -> tuple[Processes, Assignment]:
        """What is to start the next worker, and its first message."""
        self.prepare()
        is_alone, self.next_is_alone = self.next_is_alone, False
        return self._sources[-1], Assignment(self._parcel, self._threads, self.entropy, is_alone)

    def fall_back(self, obstacle: str) -> None:
        """A worker could not load the study, so later ones inherit it."""
        if self._parcel is not None:
            self._parcel = None
            self._inherit(obstacle)

    def close(self) -> None:
        for source in self._sources:
            source.close()

    def _inherit(self, obstacle: str) -> None:
        cause = f"the study cannot be sent to a clean worker process ({obstacle.rstrip('.')})"
        remedy = "Put the model into a file that opens or creates such things itself."
        if not can_fork():
            raise InvalidOptionError(f"{cause}. {remedy}")
        self._sources.append(ForkServer.copy_of_this_process(self._study))
        self._warn(
            f"{cause}, so the workers are forked from this one. They share its open files and "
            "their offsets, which can give wrong results, and they may hang on its locks, thread "
            f"pools or OpenMP. {remedy}"
        )
