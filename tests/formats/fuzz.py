"""Feeds damaged files to `smc.load`: `python -m tests.formats.fuzz [SECONDS [SEED]]`.

Each must be read, or refused with an SMCError, quickly and in little memory. A file in our own
HDF5 format must, if it is read, give the chain that was saved. Files that fail stay in
build/fuzz; after a crash or a hang, the culprit is build/fuzz/current.
"""

import faulthandler
import io
import itertools
import random
import re
import resource
import struct
import sys
import time
import traceback
import warnings
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import scipy.sparse as sp
from scipy.io import savemat

import smc
from smc._registry import kind_of
from tests.formats.samples import BLOCKS, Q, assert_same_chain, chains
from tests.formats.test_layouts import A_FILES, P_FILES, Q_FILES
from tests.formats.test_level_dependent import LEVEL_DEPENDENT
from tests.formats.test_peoples_files import FILES, TABLES, workbook
from tests.formats.test_workspaces import WORKSPACES

MAX_SECONDS, MAX_BYTES = 60, 2**30
WORDS = (
    *(b"0", b"1", b"-1", b"2", b"3", b"99999", b"4000000000", b"9" * 30, b"1e308", b"-1e308"),
    *(b"1e-320", b"nan", b"0,5", b"1/0", b"1D3", b"x", b"total", b"ctmc", "²".encode(), b"\0"),
    *(b"", b" ", b"\n", b"\r", b"\t", b",", b";", b'"', b"#", b"%", b"\xff\xfe", b"\x0c"),
)
SIZES = (0, 1, 2, 3, 5, 9, 14, 15, 255, 2**16, 2**24, 2**31 - 1, 2**31, 2**32 - 1)


def seeds(folder):
    """Valid files as (bytes, kind, the chain if checksums protect it), in groups by format."""
    groups = {}
    for chain, format in itertools.product(chains().values(), smc.formats.FORMATS):
        for obj in (chain, smc.stationary(chain)) if format != "folder" else ():
            with suppress(smc.InvalidOptionError):
                smc.save(folder / "seed", obj, format, **{"levels": 2} if obj is not chain else {})
                protected = chain if format == "hdf5" else None
                seed = (folder / "seed").read_bytes(), kind_of(chain), protected
                groups.setdefault(format, []).append(seed)
    for files, kind in ((A_FILES, "qbd"), (P_FILES, "finite"), (Q_FILES, "finite")):
        groups[f"typed {len(groups)}"] = [(text.encode(), kind, None) for text in files.values()]
    labelled = "Title\nstate;x;y;sum\nx;0,25;0,75;1\ny;1;0;1\nTotal;1,25;0,75;2\n"
    tables = (labelled, labelled.replace(";", "\t"), ',0,1\n0,.5,.5\n1,"1",0\n')
    groups["labelled"] = [
        (t.encode(e), "finite", None) for t in tables for e in ("utf-8", "utf-16")
    ]
    groups["workspaces"] = [(_workspace(v), kind, None) for _, kind, v in WORKSPACES]
    groups["of others"] = [(path.read_bytes(), None, None) for path in sorted(FILES.iterdir())]
    groups["tables"] = [(text.encode(), None, None) for text in TABLES]
    book = workbook(folder, P=[["", "a", "b"], ["a", 0.9, 0.1], ["b", 0.4, 0.6]], notes=[["text"]])
    groups["workbooks"] = [(book.read_bytes(), None, None)]
    for format in ("hdf5", "mat", "npz"):
        smc.save(folder / "seed", LEVEL_DEPENDENT["capacity"], format)
        groups[format].append(((folder / "seed").read_bytes(), "level-dependent", None))
    old = [{"A": BLOCKS[0]}, {"Q": sp.csc_array(Q), "s": "text"}]
    groups["version 4"] = [(_workspace(v, format="4"), None, None) for v in old]
    return list(groups.values())


def _workspace(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def damaged(data, rng):
    """`data` after a few random changes."""
    if b"xl/workbook.xml" in data and rng.random() < 0.8:
        return _with_damaged_member(data, rng)
    is_text = b"\0" not in data
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        at, choice = rng.randrange(len(data) + 1), rng.random()
        if choice < 0.05:
            data = data[:at]
        elif choice < 0.15:
            end = at + rng.randrange(60)
            data = data[:at] + data[at:end] * rng.choice((0, 2, 5)) + data[end:]
        elif choice < (0.25 if is_text else 0.6):
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif is_text:
            pieces = re.split(rb"([\s,;]+)", data)
            # Headers come first, and are where the most can go wrong.
            pieces[int(len(pieces) * rng.random() ** 2)] = rng.choice(WORDS)
            data = b"".join(pieces)
        else:
            at -= at % 4
            data = data[:at] + struct.pack("<I", rng.choice(SIZES)) + data[at + 4 :]
    if data.startswith(b"MATLAB 5") and rng.random() < 0.1:
        packed = zlib.compress(data[128:])
        data = data[:128] + struct.pack("<2I", 15, len(packed)) + packed
    return data


def _with_damaged_member(data, rng):
    """A sound archive, so that the damage gets past its checksums."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        chosen = rng.choice([n for n in old.namelist() if n.startswith(("xl/w", "xl/sh"))])
        for name in old.namelist():
            content = old.read(name)
            if name == chosen:
                pieces = re.split(rb"(?<=[>\"])([^<>\"]+)(?=[<\"])", content)
                pieces[rng.randrange(1, len(pieces), 2)] = rng.choice(WORDS)
                content = b"".join(pieces)
            new.writestr(name, content)
    return file.getvalue()


def try_one(path, groups, rng):
    """Load one damaged file. Returns whether it was read, and raises what no file may cause."""
    data, kind, protected = rng.choice(rng.choice(groups))
    path.write_bytes(damaged(data, rng))
    kind = rng.choice((kind, kind, None, rng.choice(smc.formats.KINDS)))
    options = {
        "format": rng.choice([*smc.formats.FORMATS, "edges"]),
        "decimal": rng.choice(".,"),
        "normalise": True,
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.1}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "no line leaves|.* the rounding of|the file does not say")
        try:
            got = smc.load(path, kind, **options)
        except smc.SMCError:
            return False
        except Exception as error:
            error.add_note(f"kind={kind!r}, options={options}")
            raise
    if protected is not None and kind in (None, kind_of(protected)):
        assert_same_chain(getattr(got, "chain", got), protected)
    return True


def main(seconds=180, seed=None):
    seed = random.randrange(10**9) if seed is None else seed
    print(f"seed {seed}", flush=True)
    folder, rng = Path("build/fuzz"), random.Random(seed)
    folder.mkdir(parents=True, exist_ok=True)
    groups, faults, tried, read = seeds(folder), set(), 0, 0
    faulthandler.enable()
    with suppress(OSError, ValueError):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + MAX_BYTES,) * 2)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        tried += 1
        faulthandler.dump_traceback_later(MAX_SECONDS, exit=True)
        try:
            read += try_one(folder / "current", groups, rng)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if (place := (type(error), frame.filename, frame.lineno)) not in faults:
                faults.add(place)
                print((folder / "current").replace(folder / f"{seed}-{tried}"), flush=True)
                traceback.print_exc(limit=-3)
    faulthandler.cancel_dump_traceback_later()
    print(f"{tried:,} files: {read:,} read, {len(faults)} faults, the others refused")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
