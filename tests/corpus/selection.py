"""Choosing cases on the command line, and keeping their truth between runs."""

import hashlib
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

import tests.corpus.families  # noqa: F401
from smc._core.atomic import atomic_path
from tests.corpus import precise
from tests.corpus.models import FAMILIES, Case

CACHE = Path(__file__).parents[2] / "build" / "corpus"


def add_arguments(parser, cases):
    parser.add_argument(
        "patterns",
        nargs="*",
        help="families, as 'slow_*', or their modules, as 'trees', or single cases, as 'tandem:3'",
    )
    parser.add_argument("--cases", type=int, help="of each family")
    parser.set_defaults(usual_cases=cases)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")


def chosen(arguments):
    """The cases, family by family."""
    for name, build in FAMILIES.items():
        numbers = set()
        for pattern in arguments.patterns or ["*"]:
            pattern, _, number = pattern.partition(":")
            if fnmatch(name, pattern) or build.__module__.endswith(f".{pattern}"):
                count = arguments.cases or build.cases or arguments.usual_cases
                every = range(arguments.first, arguments.first + count)
                numbers.update([int(number)] if number else every)
        yield from (Case(name, number) for number in sorted(numbers))


def truth_of(case):
    """Truth takes most of the time, so it is kept under a digest of the model and the oracle."""
    model = case.model
    if getattr(model, "known", None) or model.kind in ("FiniteChain", "Checked"):
        return model.truth()
    digest = hashlib.sha256(Path(precise.__file__).read_bytes())
    for value in vars(model).values():
        for key, part in value.items() if isinstance(value, dict) else [("", value)]:
            digest.update(f"{key}".encode() + np.asarray(part if part is not None else 0).tobytes())
    path = CACHE / f"{case.family}-{digest.hexdigest()[:16]}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        truth = model.truth()
        with atomic_path(path) as temporary:
            np.savez(temporary, **truth)
    with np.load(path) as stored:
        return dict(stored)
