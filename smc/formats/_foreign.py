"""Formats that smc knows and does not read. Each is refused by name, with the way to export."""

import re

from smc.errors import InvalidFileError
from smc.formats._text.encoding import Text

_R_DATA = "R's own data format. In R, export the matrix with write.csv(P, 'P.csv')."
_BY_FIRST_BYTES = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): (
        "a compressed file. Unpack it first. If it is R's .rds or .RData, export the matrix with "
        "write.csv; if it is from Octave's save -zip, use save -v7."
    ),
    (b"\xd0\xcf\x11\xe0",): (
        "an old Excel workbook (.xls), or one with a password. Save it as plain .xlsx or CSV."
    ),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which can run code. Write it with smc.save instead."
    ),
    (b"Octave-1-",): "Octave's binary format. Have Octave write it with save -v7, -text or -hdf5.",
    (b"RDX", b"RDA", b"X\n\0\0\0"): _R_DATA,
    (b"PAR1",): "a Parquet file. Use smc.FiniteChain(pandas.read_parquet(path)), or CSV.",
    (b"ARROW1",): "a Feather file. Use smc.FiniteChain(pandas.read_feather(path)), or CSV.",
    (b"%PDF",): "a PDF. Copy the table into a text file or a spreadsheet.",
}
_BY_MEMBER = {
    b"opendocument.spreadsheet": "an OpenDocument spreadsheet (.ods). Save it as .xlsx or CSV.",
    b"xl/workbook.bin": "a binary Excel workbook (.xlsb). Save it as .xlsx or CSV.",
    b"word/document.xml": "a Word document. Copy the table into a text file or a spreadsheet.",
}
_BY_TEXT = {
    re.compile(r"^\s*endmodule\b", re.MULTILINE): (
        "a model in the PRISM language. Export it with `prism MODEL -exporttrans chain.tra`, or "
        "with its states, labels and rewards by `-exportmodel chain.all`."
    ),
    re.compile(r"^model\s*=\s*[\"']", re.MULTILINE): (
        "a study, and no chain. Run it with `smc study run`, or read it with Study.from_file."
    ),
    re.compile(r"^(?:import \w+|from [\w.]+ import |def \w+\()", re.MULTILINE): (
        "a Python program. Have it write its chain with smc.save, or name it as a study's model."
    ),
    re.compile(r'"jani-version"'): (
        "a JANI model. Export its matrix from Storm, with `--exportbuild chain.drn`."
    ),
    re.compile(
        r"\A\(\w+(?:,\w+)*\)\n0:\("
    ): "PRISM's list of states. Give the .tra file beside it.",
    re.compile(r'\A0="init"'): "PRISM's list of labels. Give the .tra file beside it.",
    re.compile(
        r"\A\s*digraph\b"
    ): "a Graphviz drawing. Save the edges as CSV: source, target, rate.",
    re.compile(r"\A\s*<(?:\?xml|!doctype|html)", re.IGNORECASE): (
        "XML or a web page. Save the matrix as CSV, or its edges as source, target, rate."
    ),
    re.compile(
        r'\A\s*\{\s*"'
    ): "a JSON object. Save the matrix alone, as a list of rows or as CSV.",
}
_LINES_SEARCHED = 500


def refuse_binary(data: bytes) -> None:
    """Raise if `data` is in such a format."""
    for marks, what in _BY_FIRST_BYTES.items():
        if data.startswith(marks):
            raise InvalidFileError(f"this is {what}")
    for mark, what in _BY_MEMBER.items():
        if data.startswith(b"PK") and mark in data:
            raise InvalidFileError(f"this is {what}")


def refuse_text(text: Text) -> None:
    """Raise if `text` is in such a format."""
    start = "\n".join(line[:200] for line in text.lines[:_LINES_SEARCHED])
    for form, what in _BY_TEXT.items():
        if form.search(start):
            raise InvalidFileError(f"this is {what}")
