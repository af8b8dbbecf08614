"""Checks the tags of a version 5 workspace, which SciPy's reader trusts.

It allocates whatever size a tag states, and an unknown type code can crash it. The layout is that
of MathWorks' "MAT-File Format": each element is a type, a length and its bytes, padded to eight.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from smc.formats._assembly.contents import broken_promise, spelled

_HEADER_BYTES = 128
_MAX_DEPTH = 16

_INT32, _UINT32, _MATRIX, _COMPRESSED = 5, 6, 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_COMPLEX = 0x800


def readable_part(data: bytes) -> bytes:
    """The file uncompressed, without the variables that hold objects or function handles."""
    order = "<" if data[126:128] == b"IM" else ">"
    if data[126:128] not in (b"IM", b"MI"):
        raise ValueError("its header is not whole")
    kept: list[bytes | memoryview] = [data[:_HEADER_BYTES]]
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(zlib.decompress(body)), order))
        if kind != _MATRIX:
            raise ValueError(f"a variable has the type {kind}")
        if len(body) and _is_plain(body, order, depth=0):
            kept += [struct.pack(f"{order}2I", _MATRIX, len(body)), body]
    return b"".join(kept)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from(f"{order}2I", data, at)
        if kind >> 16:
            # Up to four bytes share the eight of their tag.
            if kind >> 16 > 4 or kind & 0xFFFF == _MATRIX:
                raise ValueError("a tag is wrong")
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if length > len(data) - at - 8:
            raise broken_promise(f"a variable of {length:,} bytes", f"{len(data) - at - 8:,}")
        yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (-length % 8 if kind != _COMPRESSED else 0)


def _is_plain(matrix: memoryview, order: str, depth: int) -> bool:
    """Whether a variable is made of numbers, text, cells and structures. Raises if damaged."""
    if not len(matrix):
        return True
    (_, flags), *rest = _elements(matrix, order)
    word, _ = struct.unpack(f"{order}2I", flags)
    cls = word & 0xFF
    if cls not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC) or depth > _MAX_DEPTH:
        return False
    (size_type, sizes), _name, *parts = rest
    shape = tuple(np.frombuffer(sizes, f"{order}i4").tolist())
    if size_type not in (_INT32, _UINT32) or len(shape) < 2 or min(shape) < 0:
        raise ValueError("a variable's sizes are wrong")
    count = math.prod(shape)

    if cls in (_CELL, _STRUCT):
        if cls == _STRUCT:
            (_, longest), (_, names), *parts = parts
            if not len(names):
                return count <= 1 and not parts
            count *= len(names) // struct.unpack(f"{order}i", longest)[0]
        if len(parts) != count or any(kind != _MATRIX for kind, _ in parts):
            raise broken_promise(f"{count:,} cells or fields", f"{len(parts):,}")
        return all(_is_plain(part, order, depth + 1) for _, part in parts)

    wanted = 1 + 2 * (cls == _SPARSE) + bool(word & _COMPLEX and cls != _CHAR)
    if len(parts) != wanted or any(kind not in _ITEM_BYTES for kind, _ in parts):
        raise ValueError("a variable's data are of no known type")
    held = min(len(part) // _ITEM_BYTES[kind] for kind, part in parts)
    if cls == _CHAR:
        return count <= held
    if cls != _SPARSE and count != held:
        raise broken_promise(f"an array of {spelled(shape)}", f"{held:,} numbers")
    return True
