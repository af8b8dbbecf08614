"""The order in which a point's measures are taken, and what each of them needs."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from smc._core.measures import Source
from smc._core.model import Model
from smc.study._definition.arguments import Arguments, arguments_of
from smc.study._definition.built_in import built_in
from smc.study._definition.study import Study
from smc.study._points.point import OF_THE_DISTRIBUTION


class Task(NamedTuple):
    """One measure. A user's function has `arguments`, and a built-in one has `text`."""

    name: str
    source: Source
    compute: Callable[..., Any]
    arguments: Arguments | None = None
    text: str = ""


class MeasurePlan:
    """The measures of a study, as they are meant for models of one class.

    Attributes
    ----------
    before_solving, of_solution, of_distribution : list of Task
        Those that need only the model, those that need no stable model, and the others.
    needs : set
        The sources of all measures and stored arrays.
    needs_solver : bool
        False if only the user's functions of the chain are asked for.
    """

    def __init__(self, study: Study, model_class: type[Model], *, has_solution: bool) -> None:
        tasks: list[Task] = []
        for each in study._measures:
            if function := each.function:
                wanted = arguments_of(function, study._parameter_names(), study._model.defaults())
                takes_chain = wanted.first == "chain" and "result" not in wanted.provided
                source: Source = "chain" if takes_chain else "distribution"
                tasks.append(Task(each.name, source, function.call, wanted))
            elif has_solution and each.text.strip(" ()") == "error_estimate":
                # That of G, R or a finite chain's vector, which an unstable chain has too.
                tasks.append(Task(each.name, "solution", attrgetter("error_estimate")))
            else:
                measure = built_in(each.text, model_class)
                tasks.append(Task(each.name, measure.source, measure.take, text=each.text))
        self.before_solving = [each for each in tasks if each.source in ("model", "chain")]
        self.of_solution = [each for each in tasks if each.source == "solution"]
        self.of_distribution = [each for each in tasks if each.source in OF_THE_DISTRIBUTION]
        self.needs = {each.source for each in tasks} | {each.source for each in study._store}
        has_functions = any(each.arguments for each in tasks)
        self.needs_solver = not (has_functions and self.needs <= {"model", "chain"})
