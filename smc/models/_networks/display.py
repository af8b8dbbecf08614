"""The table in which a network's result is shown."""

from html import escape

from smc.models._networks.measurer import Measurer


def rows_of(measurer: Measurer) -> list[list[str]]:
    """The headings, a row for each station and class, and one for each source that loses jobs."""
    layout, flow = measurer.layout, measurer.flow
    rows = [["station", "class", "population", "throughput", "utilisation", "loss"]]
    for place in [*layout.positions, *layout.sources]:
        for job_class in layout.classes:
            is_station = place in layout.positions
            if not flow("offered" if is_station else "lost", place, job_class):
                continue
            values = (
                measurer.population(place, job_class) if is_station else None,
                flow("passed", place, job_class),
                measurer.utilisation(place, job_class) if is_station else None,
                flow("lost", place, job_class),
            )
            rows.append([place, str(job_class), *("" if v is None else f"{v:.6g}" for v in values)])
    return rows


def as_html(caption: str, rows: list[list[str]]) -> str:
    lines = ["".join(f"<th>{heading}</th>" for heading in rows[0])]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows[1:]]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{caption}</caption>{body}</table>"


def as_text(rows: list[list[str]]) -> str:
    """The names are aligned to the left, and the numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligners = [str.ljust] * 2 + [str.rjust] * 4
    return "\n".join(
        "  ".join(aligners[k](cell, widths[k]) for k, cell in enumerate(row)) for row in rows
    )
