"""Reading a measure such as ``waiting_time.sf(2)``, by what the classes of models declare."""

import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

from smc._core.arguments import is_whole
from smc._core.measures import OF_A_DISTRIBUTION, Measure, Source
from smc._core.model import Model
from smc._registry import MODEL_CLASSES, class_of
from smc.errors import InvalidOptionError
from smc.study._definition.names import require_known

CALL = re.compile(r"""\s*(\w+)\s*(?:\(([^()]*|(?:"[^"]*"|'[^']*'|[^()"'])*)\)\s*)?""")
TWO_CALLS = re.compile(rf"{CALL.pattern}(?:\.{CALL.pattern})?")
_WORD = re.compile(r"""\s*("[^"]*"|'[^']*'|[^,]+)""")
# In a study, `error_estimate` is the solver's own wherever there is one. This is the other.
MEAN_ERROR_ESTIMATE = "mean_error_estimate"

_Step = Callable[[Any], Any]


class BuiltIn(NamedTuple):
    """A measure that smc provides: `steps` lead from what `source` names to the number."""

    source: Source
    steps: tuple[_Step, ...]

    def take(self, owner: Any) -> Any:
        for step in self.steps:
            owner = step(owner)
        return owner


def built_in(text: object, model_class: type[Model] | None = None) -> BuiltIn:
    """The measure as `model_class` declares it, or else as the first class that takes it does."""
    calls = TWO_CALLS.fullmatch(text) if isinstance(text, str) else None
    known: dict[str, Measure] = {}
    refusal = None
    for declared in _declarations(model_class):
        if calls and calls[1] in declared:
            try:
                return _parsed(str(text), declared[calls[1]], *(c or "" for c in calls.groups()))
            except InvalidOptionError as error:
                refusal = refusal or error
        known |= declared
    if refusal is None:
        require_known(calls[1] if calls else text, known, "measure")
    assert refusal is not None
    raise refusal


def _declarations(first: type[Model] | None) -> Iterator[Mapping[str, Measure]]:
    """The measures of each class. A class is imported only if none before it has the measure."""
    yield (first or Model).measures()
    yield {MEAN_ERROR_ESTIMATE: OF_A_DISTRIBUTION["error_estimate"]}
    modules = {kind: entry.model.partition(":")[0] for kind, entry in MODEL_CLASSES.items()}
    for kind in sorted(modules, key=lambda kind: modules[kind] not in sys.modules):
        yield class_of(kind).measures()


def _parsed(
    text: str, measure: Measure, name: str, argument: str, then: str, second_argument: str
) -> BuiltIn:
    steps = [_step(text, name, measure, argument)]
    if then:
        if not measure.gives_distribution:
            raise InvalidOptionError(f"{name} is no distribution: remove .{then} from {text!r}.")
        require_known(then, OF_A_DISTRIBUTION, f"measure of {name}:")
        if OF_A_DISTRIBUTION[then].source == "diagnostics":
            steps.append(attrgetter("diagnostics"))
        steps.append(_step(text, then, OF_A_DISTRIBUTION[then], second_argument))
    return BuiltIn(measure.source, tuple(steps))


def _step(text: str, name: str, measure: Measure, argument: str) -> _Step:
    argument = argument.strip()
    number = _number(argument)
    match measure.argument:
        case "attribute":
            refuse_argument(name, argument)
            return attrgetter("error_estimate" if name == MEAN_ERROR_ESTIMATE else name)
        case "none":
            refuse_argument(name, argument)
            return methodcaller(name)
        case "names":
            return methodcaller(name, *map(_word, _WORD.findall(argument)))
        case "whole":
            count = whole_argument(name, argument, least=0)
            # The probabilities of a finite chain are an array, and no method.
            return (lambda owner: owner.pi[count]) if name == "pi" else methodcaller(name, count)
        case "probability" if not 0 <= number <= 1:
            raise InvalidOptionError(f"{text!r} needs a probability, as in {name}(0.99).")
        case "real" if math.isnan(number):
            raise InvalidOptionError(
                f"{text!r} needs a number: a whole number for a level, as in {name}(2), "
                "or any real number for a time."
            )
    return methodcaller(name, number)


def _word(text: str) -> str | int:
    """A station or a class of jobs. Digits are a number, unless they are in quotes."""
    text = text.strip()
    if text[:1] in ("'", '"'):
        return text[1:-1]
    return int(text) if text.isdecimal() else text


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def whole_argument(name: str, argument: str, least: int) -> int:
    number = _number(argument)
    if not (number >= least and is_whole(number)):
        raise InvalidOptionError(
            f"{name}({argument}) needs a whole number of at least {least}, as in {name}(2)."
        )
    return int(number)


def refuse_argument(name: str, argument: str) -> None:
    if argument:
        raise InvalidOptionError(f"{name} takes no argument: write {name!r}.")
