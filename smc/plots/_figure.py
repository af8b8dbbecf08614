"""What all pictures share. matplotlib is imported late, since it is optional."""

from typing import TYPE_CHECKING, Any

from smc._core.optional import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pyplot() -> Any:
    return optional("matplotlib.pyplot", "pictures")


def axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    """`ax`, or the axes of a new figure of `size` inches."""
    return ax if ax is not None else pyplot().subplots(figsize=size, layout="constrained")[1]


def tick_whole_numbers(axis: Any) -> None:
    """Levels, phases and iterations have nothing between them."""
    axis.set_major_locator(
        pyplot().MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
