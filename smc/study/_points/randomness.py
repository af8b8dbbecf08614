"""Random numbers: the same for a point wherever it runs, and never repeated by another process."""

import hashlib
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from types import FunctionType, MethodType
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from smc.study._definition.study import Study
from smc.study._identity.fingerprints import closure_of, fingerprint
from smc.study._identity.sources import innermost


class Streams:
    """Seeds from the study's seed and the model's arguments, whatever their order.

    An argument that has its default value is left out, so a point keeps its numbers when the
    model gains a parameter. Solver options are left out, so methods meet the same chain.
    """

    def __init__(self, study: Study) -> None:
        self._seed = study._seed or 0
        self._defaults = {name: fingerprint(v) for name, v in study._model.defaults().items()}
        self._known: dict[int, str] = {}

    def key(self, arguments: Mapping[str, Any]) -> str:
        """`arguments` must be the study's own objects and no copies: their ids are remembered."""
        key = str(self._seed)
        for name in sorted(arguments):
            value = self._fingerprint(arguments[name])
            if value != self._defaults.get(name):
                key += f" {name!a}={value}"
        return key

    def _fingerprint(self, value: Any) -> str:
        if isinstance(value, float | int | str):
            return fingerprint(value)
        if id(value) not in self._known:
            self._known[id(value)] = fingerprint(value)
        return self._known[id(value)]


class _HashedSeed(ISpawnableSeedSequence):
    """The state of a generator straight from a hash. NumPy's own mixing is much slower."""

    def __init__(self, key: str) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        kind = np.dtype(dtype)
        words = hashlib.shake_128(self._key.encode()).digest(n_words * kind.itemsize)
        return np.frombuffer(bytearray(words), kind)

    @cached_property
    def _parent(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.generate_state(4))

    def spawn(self, n_children: int) -> Any:
        return self._parent.spawn(n_children)


def generator(key: str, purpose: str) -> np.random.Generator:
    """A stream of its own for the model, and for each measure."""
    seed: Any = _HashedSeed(f"{key} {purpose!a}")
    return np.random.Generator(np.random.PCG64(seed))


def seed_global_generators(key: str) -> None:
    """For a model that has no `rng`, and draws from `numpy.random` or `random`."""
    entropy = _HashedSeed(key).generate_state(4)
    np.random.seed(entropy)  # noqa: NPY002
    random.seed(int.from_bytes(entropy.tobytes()))


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Leave the caller's random numbers as they were."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])


@contextmanager
def shared_entropy(entropy: int) -> Iterator[None]:
    """Let unseeded draws be the same in every worker, as a model's import must be."""
    source = random.Random(entropy)
    seed_global_generators(str(entropy))
    # This is where NumPy takes the entropy of a generator that is given no seed.
    variables = vars(np.random.bit_generator)
    before, variables["randbits"] = variables.get("randbits"), source.getrandbits
    try:
        yield
    finally:
        variables["randbits"] = before


def reseed(study: Study) -> None:
    """Give fresh entropy to the generators that this process has in common with others."""
    np.random.seed()  # noqa: NPY002
    random.seed()
    for function in study._user_functions():
        for value in _within_reach(function.call):
            if isinstance(value, np.random.Generator):
                value.bit_generator.state = type(value.bit_generator)().state
            elif isinstance(value, np.random.RandomState | random.Random):
                value.seed()


def _within_reach(call: Any) -> Iterator[Any]:
    function = innermost(call)
    with suppress(TypeError):  # It has no attributes.
        yield from vars(call.__self__ if isinstance(call, MethodType) else call).values()
    if isinstance(function, MethodType):
        function = function.__func__
    if isinstance(function, FunctionType):
        yield from list(function.__globals__.values())
        yield from function.__defaults__ or ()
        yield from closure_of(function).values()
