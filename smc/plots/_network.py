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
_INCHES = 1.6  # From one column or row to the next.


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
    ['door', 'till\\nservers 1\\ncapacity 5']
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

    middles = {pair: _middle(places[pair[0]], places[pair[1]]) for pair in arrows}
    across, up = zip(*places.values(), *middles.values(), strict=True)
    left, right, bottom, top = min(across) - 0.5, max(across) + 0.5, min(up) - 0.5, max(up) + 0.5
    ax, boxes = axes(ax, (_INCHES * (right - left), _INCHES * (top - bottom))), {}
    for name, (x, y) in places.items():
        kind = "station" if name in stations else "source" if name in sources else name
        lines = [str(name)]
        if kind == "station":
            lines += _settings(stations[name].arguments())
            if result is not None:
                lines.append(f"jobs {result.population(name):.3g}")
                lines.append(f"busy {result.utilisation(name):.3g}")
        if any(callable(rule) and _name(key) == name for key, rule in stated["routing"].items()):
            lines.append("routed by a function")
        box = {"boxstyle": "round,pad=0.5", "facecolor": _COLOURS[kind], "edgecolor": "0.4"}
        boxes[name] = ax.text(
            x, y, literal("\n".join(lines)), ha="center", va="center", size=8, bbox=box
        )
    for (start, end), labels in arrows.items():
        _draw_arrow(ax, places[start], places[end], boxes[start], boxes[end], "\n".join(labels))
    # The arrows bend on the page, so only with equal scales do their labels lie on them.
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    return ax


def _settings(given: Mapping[str, Any]) -> Iterator[str]:
    is_infinite = given["discipline"] == "infinite-server"
    yield "servers ∞" if is_infinite else f"servers {given['servers']}"
    if isinstance(given["capacity"], Mapping):
        yield from (f"{name} ≤ {most}" for name, most in given["capacity"].items())
    elif given["capacity"] is not None:
        yield f"capacity {given['capacity']}"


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


def _bend(start: tuple[float, float], end: tuple[float, float]) -> float:
    """An arrow to the next column is straight. Others bend, to pass the nodes between."""
    return 0.0 if end[0] - start[0] == 1 else 0.4


def _middle(start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
    """Where the label of an arrow stands."""
    (x, y), (to_x, to_y), bend = start, end, _bend(start, end)
    if start == end:
        return x, y + 0.4
    return (x + to_x + bend * (to_y - y)) / 2, (y + to_y - bend * (to_x - x)) / 2


def _draw_arrow(
    ax: Axes, start: tuple[float, float], end: tuple[float, float], box: Any, other: Any, label: str
) -> None:
    middle, bend = _middle(start, end), _bend(start, end)
    if start == end:
        ax.text(*middle, literal(f"↻ {label}"), ha="center", size=8)
        return
    ends = {"patchA": box.get_bbox_patch(), "patchB": other.get_bbox_patch()}
    style = {"arrowstyle": "-|>", "color": "0.3", "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end, start, arrowprops=style | ends)
    if label.strip():
        ax.text(*middle, literal(label), ha="center", va="center", size=8, backgroundcolor="white")
