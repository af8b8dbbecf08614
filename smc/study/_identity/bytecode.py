"""What a function reads and writes. A cache or a counter is working state, and no parameter."""

import dis
from types import CodeType

from smc.study._identity.sources import nested_code

Name = tuple[str, ...]  # ("self", "cache") for self.cache

_GROWING = {"append", "appendleft", "extend", "add", "setdefault"}
_VARIABLE_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "LOAD_FAST_BORROW")


def global_names(code: CodeType) -> list[str]:
    """The global variables that `code` reads. Its `co_names` also hold those of attributes."""
    steps = (step for each in nested_code(code) for step in dis.get_instructions(each))
    return [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]


class Writes:
    """The variables and attributes that compiled code alters.

    Attributes
    ----------
    assigned : set
        Those that it assigns: ``counter.calls += 1``.
    grown : set
        Those that it adds to: ``log.append(x)``.
    indexed : set
        Those in which it assigns an item: ``cache[key] = value``.
    """

    def __init__(self, code: CodeType) -> None:
        self.assigned: set[Name] = set()
        self.grown: set[Name] = set()
        self.indexed: set[Name] = set()
        for each in nested_code(code):
            self._read(each)

    def reach_into(self, name: Name) -> bool:
        """Whether an attribute of `name` is altered."""
        altered = self.assigned | self.grown | self.indexed
        return any(len(each) > len(name) and each[: len(name)] == name for each in altered)

    def _read(self, code: CodeType) -> None:
        # In the source, `a.b[k]` starts where `a.b` does: that ties a store to what was loaded.
        loaded: dict[object, Name] = {}
        name: Name = ()
        for step in dis.get_instructions(code):
            start = step.positions and (step.positions.lineno, step.positions.col_offset)
            if step.opname in _VARIABLE_LOADS:
                name = loaded[start] = (step.argval,)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and name:
                if step.argval in _GROWING:
                    self.grown.add(name)
                name = loaded[start] = (*name, step.argval)
            elif step.opname != "EXTENDED_ARG":
                name = ()
                is_nonlocal = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
                if step.opname == "STORE_GLOBAL" or is_nonlocal:
                    self.assigned.add((step.argval,))
                elif step.opname == "STORE_ATTR" and start in loaded:
                    self.assigned.add((*loaded[start], step.argval))
                elif step.opname == "STORE_SUBSCR" and start in loaded:
                    self.indexed.add(loaded[start])
