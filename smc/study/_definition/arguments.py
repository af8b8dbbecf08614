"""What a user's measure asks for, by the names of its arguments."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from smc.study._definition.functions import UserFunction
from smc.study._definition.names import require_known

_PROVIDED = ("chain", "result", "rng")


class Arguments(NamedTuple):
    """The name of a measure's first argument, and the further ones that it gets by name."""

    first: str
    parameters: tuple[str, ...]
    provided: tuple[str, ...]


def arguments_of(
    measure: UserFunction, stated: Collection[str], model_defaults: Collection[str]
) -> Arguments:
    """Match a measure's arguments with the parameters that the study states, or leaves out."""
    signature = list((measure.parameters() or {}).values())
    if not signature:
        return Arguments("", (), ())
    first, *others = signature
    bound = measure.call.keywords if isinstance(measure.call, partial) else {}
    parameters, provided = [], []
    for each in others:
        if each.name in bound or each.kind in (each.VAR_POSITIONAL, each.POSITIONAL_ONLY):
            continue
        if each.kind is each.VAR_KEYWORD:
            # (*args, **kwargs) is a wrapper, whose function may take the distribution alone.
            if not any(other.kind is other.VAR_POSITIONAL for other in signature):
                taken = {*bound, *(other.name for other in signature)}
                parameters += [name for name in stated if name not in taken]
        elif each.name in stated:
            parameters.append(each.name)
        elif each.name in _PROVIDED and (each.default is each.empty or each.default is None):
            provided.append(each.name)
        elif each.default is each.empty:
            known = [*dict.fromkeys([*stated, *model_defaults, *_PROVIDED])]
            require_known(each.name, known, f"argument of the measure {measure.name}:")
            parameters.append(each.name)
    return Arguments(first.name, tuple(parameters), tuple(provided))
