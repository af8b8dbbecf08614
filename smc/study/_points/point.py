"""One point's model, and what is derived from it."""

from typing import Any, NoReturn

from smc._core.measures import Source
from smc._core.model import Model, QueueingModel
from smc._core.result import QueueingResult, Result
from smc._registry import MODEL_CLASSES, kind_if_chain
from smc.distribution import stationary
from smc.equations import solve
from smc.errors import InvalidChainError, InvalidOptionError, NotErgodicError

_Options = dict[str, Any]
# The sources of measures that need a stable model.
OF_THE_DISTRIBUTION: tuple[Source, ...] = ("distribution", "diagnostics", "result")


class Point:
    """A model, and what the evaluator has found for it so far.

    Attributes
    ----------
    model : Model
        What the user's function returned.
    solution : Solution, FiniteDistribution or None
        What a solver has found by iteration, with its `trace`, `residual` and `error_estimate`.
    """

    __slots__ = ("_chain", "_distribution", "_kind", "_options", "_result", "model", "solution")

    def __init__(self, model: object, function: str) -> None:
        if not isinstance(model, Model):
            raise InvalidChainError(
                f"{function} returned a {type(model).__name__}: it must return a chain, "
                "such as smc.QBD(down, local, up), a Queue or a Network."
            )
        self.model = model
        self._chain: Any = model
        if isinstance(model, QueueingModel):
            try:
                self._chain = model.chain
            except InvalidOptionError:  # No single chain describes it.
                self._chain = None
        self._kind = kind_if_chain(self._chain)
        self.solution: Any = None
        self._distribution: Any = None
        self._result: QueueingResult | None = None

    @property
    def chain(self) -> Any:
        """The chain. A queue that has none raises its own error."""
        return self.model.chain if isinstance(self.model, QueueingModel) else self.model

    @property
    def has_chain(self) -> bool:
        return self._kind is not None

    @property
    def has_solution(self) -> bool:
        """Whether `solve` will find a `solution`."""
        return self._kind == "finite" or self._has_equation

    @property
    def _has_equation(self) -> bool:
        return self._kind is not None and MODEL_CLASSES[self._kind].has_equation

    def solve(self, options: _Options, for_distribution: _Options, needs: set[Source]) -> None:
        """Run the solver with `options`. `needs` holds the sources of the study's measures."""
        chain, wants_distribution = self._chain, not needs.isdisjoint(OF_THE_DISTRIBUTION)
        if self._has_equation:
            self._options = for_distribution
            if wants_distribution and "solution" not in needs and chain.recurrence != "positive":
                self._require_stable()
                stationary(chain)  # It raises, before a solver can fail for that very reason.
            self.solution = solve(chain, **options)
            return
        self._options = for_distribution | options
        model = self.model
        # The options of a study are meant for the chain. Without any, the model knows best.
        if isinstance(model, QueueingModel) and not (self._kind and self._options):
            if self.has_solution or needs != {"model"}:
                self._result = model.solve(**self._options)
        elif self._kind:
            self._require_stable()
            self._distribution = stationary(chain, **self._options)
        if self.has_solution:
            self.solution = self.distribution

    @property
    def distribution(self) -> Any:
        """The stationary distribution. Also with general service, a queue's is that at any time."""
        if self._distribution is None:
            if self.solution is not None:
                self._require_stable()
                self._distribution = stationary(self.solution, **self._options)
            elif self._result is not None:
                self._distribution = self._result.distribution
            else:  # A process or a time, which may be a distribution itself.
                self._distribution = self.model
        return self._distribution

    @property
    def result(self) -> QueueingResult:
        """The measures of the queue or network, also if the function returned only its chain."""
        if self._result is None:
            from smc.models import result_of

            self._result = result_of(self.distribution)
        return self._result

    def source(self, name: Source) -> Any:
        """The object that measures of this source are taken from."""
        match name:
            case "distribution":
                return self.distribution
            case "result":
                return self.result
            case "model":
                return self.model
            case "chain":
                return self.chain
            case "solution":
                return self.distribution if self.solution is None else self.solution
        return self._whole_result().diagnostics

    def _whole_result(self) -> Result:
        return self.result if isinstance(self.model, QueueingModel) else self.distribution

    def _require_stable(self) -> None:
        if isinstance(self.model, QueueingModel):
            self.model._require_stable()


class NoDistribution:
    """What a measure gets as the distribution of a chain that has none: only its `chain`."""

    def __init__(self, chain: Any, error: NotErgodicError) -> None:
        self._chain, self._error = chain, error
        self._asked: set[str] = set()

    @property
    def chain(self) -> Any:
        self._asked.add("chain")
        return self._chain

    @property
    def only_chain_was_used(self) -> bool:
        return self._asked == {"chain"}

    def __getattr__(self, name: str) -> NoReturn:
        self._asked.add(name)
        raise self._error
