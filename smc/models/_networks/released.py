"""Opens the pickled results of releases that numbered the states of a network in other ways."""

from typing import Any

from smc._registry import class_of


def result_state(released: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a NetworkResult. Its network is built from its parts, and solved again."""
    distribution, dynamics = released["distribution"], vars(released["_dynamics"])
    routing, tables = dynamics["_routing"], [vars(table) for table in dynamics["tables"]]
    # The first state held the closed classes. After the totals, it numbers each station's state.
    numbers = distribution.chain.labels[0][len(tables) :]
    population = {
        (table["name"], job_class): count
        for table, number in zip(tables, numbers, strict=False)
        for job_class, count in table["jobs"][number].items()
    }
    network = class_of("network")(
        routing._stations,
        routing.rules(),
        sources=routing._sources,
        population=population,
        max_states=distribution.chain.states,
    )
    return {"distribution": distribution, "_model": network, "_own": network.solve().distribution}
