"""How a model lists the measures that a study can ask for by name."""

from typing import Literal, NamedTuple

Source = Literal["model", "chain", "solution", "distribution", "diagnostics", "result"]
# "attribute" is read and not called. "names" are any stations or classes of jobs.
Argument = Literal["attribute", "none", "whole", "real", "probability", "names"]


class Measure(NamedTuple):
    """A method or an attribute of the object that `source` names, and the argument it takes.

    A measure that gives a distribution may be followed by one of that distribution's own, as in
    ``waiting_time.sf(2)``.
    """

    source: Source
    argument: Argument = "none"
    gives_distribution: bool = False


OF_A_DISTRIBUTION = {
    **dict.fromkeys(("mean", "var", "std", "median"), Measure("distribution")),
    **dict.fromkeys(("moment", "pmf"), Measure("distribution", "whole")),
    **dict.fromkeys(("pdf", "cdf", "sf"), Measure("distribution", "real")),
    **dict.fromkeys(("ppf", "isf"), Measure("distribution", "probability")),
    **dict.fromkeys(("error_estimate", "truncation_error"), Measure("diagnostics", "attribute")),
}


def of_result(*, numbers: tuple[str, ...], distributions: tuple[str, ...]) -> dict[str, Measure]:
    """The measures of a queue or a network, from the names of its result's methods."""
    return (
        OF_A_DISTRIBUTION
        | dict.fromkeys(numbers, Measure("result", "names"))
        | dict.fromkeys(distributions, Measure("result", "names", gives_distribution=True))
    )
