"""The public interface. `python -m tests.interface` pins what is new."""

import argparse
import dataclasses
import inspect
import re
from collections.abc import Mapping
from functools import cached_property
from importlib import import_module

from smc.cli import _parser
from tests.manual import ROOT

RELEASED = ROOT / "tests/released_interface.txt"
MODULES = (
    "chains",
    "equations",
    "distribution",
    "finite",
    "timing",
    "models",
    "formats",
    "fit",
    "study",
    "plots",
)
# Users get these from a call, so their constructors are private.
RESULTS = {
    "DiscreteQueueResult", "Dual", "FiniteDistribution", "LevelDistribution", "NetworkResult",
    "QueueResult", "Results", "Shifted", "Solution", "Status", "Trace", "TreeDistribution",
    "PassageTime", "Path", "TransientDistribution", "TransientLevelDistribution",
    "Comparison", "Diagnostics", "FluidDistribution", "FluidPath",
    "StateArray", "StateFunction", "TransientUnboundedDistribution", "RelativeValues",
    "SeenDistribution", "Sensitivities", "SojournTime", "Replay",
}  # fmt: skip


def exports():
    """Each module's name, with the objects that it exports."""
    for name in ("smc", *(f"smc.{module}" for module in (*MODULES, "cli"))):
        module = import_module(name)
        items = {key: getattr(module, key) for key in module.__all__}
        yield name, {key: item for key, item in items.items() if not inspect.ismodule(item)}


def parameters(item):
    """The parameters that users may pass, without their annotations; None if it is no call."""
    if inspect.isclass(item) and (item.__name__ in RESULTS or issubclass(item, Exception)):
        return None
    if not callable(item):
        return None
    found = inspect.signature(item).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def attributes(cls):
    """Those that the docstring lists, and the fields of a dataclass."""
    section = re.search(r"^Attributes\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(cls), re.M | re.S)
    heads = re.findall(r"^\w[\w, ]*?(?= :|$)", section[1] if section else "", re.M)
    names = [name for head in heads for name in head.split(", ")]
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names += [*(field.name for field in fields), *getattr(cls, "_fields", ())]
    return [name for name in dict.fromkeys(names) if name[0] != "_"]


def members(cls):
    """The methods and properties, with those of private base classes."""
    own = {name for base in cls.__mro__ if base.__module__.startswith("smc") for name in vars(base)}
    found = {name: getattr(cls, name) for name in sorted(own) if name[0] != "_"}
    return {
        name: item
        for name, item in found.items()
        if inspect.isroutine(item) or isinstance(item, property | cached_property)
        if name not in attributes(cls)
    }


def call_promises(name, item):
    yield name
    for position, each in enumerate(parameters(item) or ()):
        place = position if each.kind is each.POSITIONAL_OR_KEYWORD else "*"
        yield f"{name}({place}: {each})"


def command_promises(parser):
    yield parser.prog
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_promises(command)
        elif action.dest != "help":
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"{parser.prog} {flag}"
                words = (each for each in action.choices or () if isinstance(each, str))
                yield from (f"{parser.prog} {flag} {word}" for word in words)


def promises():
    """One line for each thing that a program may rely on."""
    seen = []
    for module, items in exports():
        for key, item in items.items():
            name = f"{module}.{key}"
            if any(item is other for other in seen):
                yield name
                continue
            seen.append(item)
            yield from call_promises(name, item)
            if isinstance(item, tuple | Mapping):
                yield from (f"{name} has {choice}" for choice in item)
            if inspect.isclass(item):
                yield from (f"{name}.{attribute}" for attribute in attributes(item))
                for member, value in members(item).items():
                    yield from call_promises(f"{name}.{member}", value)
                bases = [base.__name__ for base in item.__mro__ if issubclass(base, Exception)]
                yield from (f"{name} is {base}" for base in bases[1:-1])
    yield from command_promises(_parser())


def public_objects():
    """Each public class and function once, by its shortest name."""
    found = {}
    for module, items in exports():
        for key, item in items.items():
            if callable(item):
                found.setdefault(id(item), (f"{module}.{key}", item))
    return dict(found.values())


def public_calls():
    """The same with all their methods."""
    for name, item in public_objects().items():
        yield name, item
        if inspect.isclass(item):
            yield from ((f"{name}.{key}", member) for key, member in members(item).items())


def released():
    return RELEASED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted({*released(), *promises()})) + "\n", "utf-8")
