"""A queueing network as a drawing: sources, stations and exits from left to right."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from smc.errors import InvalidOptionError
from smc.plots._figure import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"source": "#e3f2e1", "station": "#e2ecf8", "exit": "#eeeeee", "loss": "#fbe4e1"}


def network(obj: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a network, with the probabilities of its routing on the arrows.

    Parameters
    ----------
    obj : Network or NetworkResult
        Of a result, each station also shows its mean number of jobs and its utilisation.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from smc import models, plots
    >>> station = models.Station(models.exponential(2), capacity=5)
    >>> sources = {"door": models.poisson(1)}
    >>> shop = models.Network({"till": station}, {"door": "till", "till": "exit"}, sources=sources)
    >>> [text.get_text() for text in plots.network(shop).texts][:2]
    ['door', 'till\\nservers 1, capacity 5']
    """
    from smc.models import Network, NetworkResult

    result, model = (obj, obj.model) if isinstance(obj, NetworkResult) else (None, obj)
    if not isinstance(model, Network):
        raise InvalidOptionError(f"this picture is of a Network, not a {type(obj).__name__}.")
    stated = model.arguments()
    stations, sources = stated["stations"], stated["sources"] or {}
    arrows: dict[tuple[str, str], list[str]] = defaultdict(list)
    for start, end, label in _arrows(stated["routing"]):
        arrows[start, end].append(label)
    places = _places([*(sources or list(stations)[:1])], list(stations), list(arrows))

    ax, boxes = axes(ax), {}
    for name, (x, y) in places.items():
        kind = "station" if name in stations else "source" if name in sources else name
        lines = [str(name)]
        if kind == "station":
            given = stations[name].arguments()
            lines.append(", ".join(f"{n} {given[n]}" for n in ("servers", "capacity") if given[n]))
            if result is not None:
                lines.append(
                    f"jobs {result.population(name):.3g}, busy {result.utilisation(name):.3g}"
                )
        if any(callable(rule) and _name(key) == name for key, rule in stated["routing"].items()):
            lines.append("routed by a function")
        box = {"boxstyle": "round,pad=0.5", "facecolor": _COLOURS[kind], "edgecolor": "0.4"}
        boxes[name] = ax.text(
            x, y, literal("\n".join(lines)), ha="center", va="center", size=8, bbox=box
        )
    for (start, end), labels in arrows.items():
        _draw_arrow(ax, places[start], places[end], boxes[start], boxes[end], "\n".join(labels))
    across, up = zip(*places.values(), strict=True)
    ax.set(xlim=(min(across) - 0.5, max(across) + 0.5), ylim=(min(up) - 0.7, max(up) + 0.7))
    ax.set_axis_off()
    return ax


def _name(place: Any) -> Any:
    """A station or a source, without the class that may go with it."""
    return place[0] if isinstance(place, tuple) else place


def _arrows(routing: Mapping[Any, Any]) -> Iterator[tuple[str, str, str]]:
    for start, rule in routing.items():
        shares = {} if callable(rule) else rule if isinstance(rule, Mapping) else {rule: 1}
        for end, share in shares.items():
            words = [f"{start[1]}"] if isinstance(start, tuple) else []
            yield _name(start), _name(end), " ".join(words + [f"{share:.3g}"] * (share != 1))


def _places(
    first: list[str], stations: list[str], arrows: list[tuple[str, str]]
) -> dict[str, tuple[float, float]]:
    """Each node stands in the column of its distance from the first ones. Exits come last."""
    columns, reached = dict.fromkeys(first, 0), list(first)
    for node in reached:
        for start, end in arrows:
            if start == node and end in stations and end not in columns:
                columns[end] = columns[node] + 1
                reached.append(end)
    columns |= {name: 1 for name in stations if name not in columns}
    last = max(columns.values()) + 1
    columns |= {end: last for _, end in arrows if end not in columns}
    sizes, above = Counter(columns.values()), Counter[int]()
    places = {}
    for name, column in columns.items():
        places[name] = float(column), (sizes[column] - 1) / 2 - above[column]
        above[column] += 1
    return places


def _draw_arrow(
    ax: Axes, start: tuple[float, float], end: tuple[float, float], box: Any, other: Any, label: str
) -> None:
    (x, y), (to_x, to_y) = start, end
    if start == end:
        ax.text(x, y + 0.3, literal(f"↻ {label}"), ha="center", size=8)
        return
    # An arrow to the next column is straight. Others bend, to pass the nodes between.
    bend = 0.0 if to_x - x == 1 else 0.3
    ends = {"patchA": box.get_bbox_patch(), "patchB": other.get_bbox_patch()}
    style = {"arrowstyle": "-|>", "color": "0.3", "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end, start, arrowprops=style | ends)
    middle = (x + to_x + bend * (to_y - y)) / 2, (y + to_y) / 2 - bend * (to_x - x) / 2
    if label.strip():
        ax.text(*middle, literal(label), ha="center", va="center", size=8, backgroundcolor="white")
