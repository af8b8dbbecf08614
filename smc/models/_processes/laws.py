"""The names under which released pickles hold a general time."""

from typing import Any

from smc.models._processes.general_time import GeneralTime, general_time
from smc.models._processes.stated_times import Deterministic, deterministic

__all__ = ["Deterministic", "Law", "deterministic"]


class Law:
    """It only carries the user's distribution to the `__setstate__` of the object that held it."""

    given: Any
    _name: str

    def rebuilt(self) -> GeneralTime:
        return general_time(self.given, self._name)
