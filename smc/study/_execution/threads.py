"""Work that goes on beside the point being computed."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from smc.study._execution.signals import Guard


@contextmanager
def repeating(task: Callable[[], None], seconds: float, guard: Guard) -> Iterator[None]:
    """Call `task` in a thread, `seconds` apart. If it raises, the run stops and raises too."""
    ended = threading.Event()
    errors: list[BaseException] = []

    def repeat() -> None:
        try:
            while not ended.wait(seconds):
                task()
        except BaseException as error:
            errors.append(error)
            guard.stop_from_thread()

    thread = threading.Thread(target=repeat, name="smc study", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
    if errors:
        raise errors[0]
