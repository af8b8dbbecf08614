"""`load`: from a file to a model, a result or an array."""

from __future__ import annotations

from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from smc._types import Time
from smc.formats._assembly.contents import PathLike
from smc.formats._assembly.kinds import checked_kind
from smc.formats._source import Source

Block: TypeAlias = PathLike | ArrayLike | None


def load(
    path: PathLike,
    kind: str | None = None,
    *,
    format: str | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    time: Time | None = None,
    boundary_local: Block = None,
    boundary_up: Block = None,
    boundary_down: Block = None,
    boundary: Block = None,
    max_down: int | None = None,
    substochastic: bool | None = None,
    normalise: bool = False,
) -> Any:
    """Read a file, or a folder of blocks. The format is recognised by content.

    Parameters
    ----------
    path : str or path
    kind : str, optional
        What the file holds, if it does not say: "qbd", "mg1", "gim1", "non-skip-free",
        "tree-like" or "finite". "chain" takes the chain of a saved result or queue. "matrix",
        "blocks" and "vector" give an array, and "arrays" a dict of all arrays by name.
    format : str, optional
        One of `smc.formats.FORMATS`, or "edges", for the rare text that can be read in two ways.
    variable : str, optional
        The variable or sheet to take from a file that has several, or blocks in order, as in
        "A2,A1,A0".
    decimal : {".", ","}, optional
        The decimal mark, where the text leaves it open.
    boundary_local, boundary_up, boundary_down, boundary : path or array_like, optional
        Blocks of the boundary, in place of those in the file or the default.
    time, max_down, substochastic, normalise : optional
        As for the chain's class.

    Returns
    -------
    model, result, ndarray or dict
        Without `kind`, what the file says it holds. A square matrix is a `FiniteChain`.

    Raises
    ------
    InvalidFileError
        If the file is damaged or ambiguous. The message names the option that settles it.
    InvalidChainError
        If the numbers were read, but are not those of a chain.

    Examples
    --------
    >>> import pathlib, tempfile, smc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.txt")
    ...     _ = path.write_text("% down, local, up\\n0.5 0.2 3.0D-01\\n")
    ...     smc.load(path, "qbd")
    QBD(3 blocks of 1 × 1, discrete time, reflecting boundary, drift -0.2, positive recurrent)
    """
    kind = checked_kind(kind)
    return Source(
        path,
        wanted=kind,
        format=format,
        variable=variable,
        decimal=decimal,
        time=time,
        boundary_local=boundary_local,
        boundary_up=boundary_up,
        boundary_down=boundary_down,
        boundary=boundary,
        max_down=max_down,
        substochastic=substochastic,
        normalise=normalise or None,
    ).take(kind)
