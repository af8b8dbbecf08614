"""Writing results in the format that a file's name asks for."""

from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from smc.errors import InvalidOptionError
from smc.study._results import Results

# Programs take a file with one of these names for something other than text.
_NOT_CSV = {
    ".feather", ".gz", ".h5", ".hdf5", ".json", ".nc", ".npy", ".npz", ".ods", ".parquet", ".pkl",
    ".tsv", ".xls", ".xlsb", ".xlsm", ".zip",
}  # fmt: skip


def export(results: Results, target: str | TextIO, columns: Sequence[str] | None) -> None:
    """Write `columns`, or all, as a workbook, a MAT-file or CSV."""
    suffix = Path(target).suffix.lower() if isinstance(target, str) else ""
    if suffix == ".mat":
        from smc.study._reading.mat_file import write_mat

        write_mat(results, str(target), results._chosen(columns), () if columns else results.stored)
    elif suffix == ".xlsx":
        from smc.study._reading.workbook import write_workbook

        write_workbook(str(target), results._chosen(columns), len(results), results._read)
    elif suffix in _NOT_CSV:
        raise InvalidOptionError(
            f"results cannot be exported as {suffix}: name a .csv, an .xlsx or a .mat file."
        )
    else:
        results.to_csv(target, columns)
