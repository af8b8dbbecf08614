"""Files that are cut short, promise too much, or do not say what they are."""

import gzip
import io
import pickle
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import smc
from smc._registry import kind_of
from tests.formats.samples import P, chains, written

CHAINS = chains()


def npy_promising(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue() + bytes(64)


def mat_with(offset, *numbers):
    """A workspace with one 3 × 3 matrix, whose tags start at byte 128, and a change to it."""
    savemat(file := io.BytesIO(), {"P": P})
    data = bytearray(file.getvalue())
    struct.pack_into(f"<{len(numbers)}I", data, offset, *numbers)
    return bytes(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("100000 100000\n0.5 0.5 0.5\n", "promises 10,000,000,000 numbers"),
        ("100000 100000\n5.0e-01 5.0e-01\n", "promises"),
        ("999999999\n2 2\n.1 .2 .3 .4\n", "promises"),
        ("3 9000 9000\n1 1 1 0.5\n", "only 1 entries"),
        ("1 900000000 900000000\n1 1 1 0.5\n", "only 1 entries"),
        ("50000 50000 3 1e-9\n1 2 3\n", "MAMSolver"),
        ("90000000 1\n0 1 0.5\n", "only 1 entries"),
        ("3 4000000000\n0 1 0.5\n", "4,000,000,000 transitions"),
        ("ctmc\n0 90000000 0.5\n", "only 1 entries"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 9000000000\n1 1 1\n", "promises"),
        ("%%MatrixMarket matrix array real symmetric\n90000 90000\n1\n", "promises"),
        ("# name: A\n# type: diagonal matrix\n# rows: 1\n# columns: 90000000\n1\n", "promises"),
        (npy_promising((10**5, 10**5)), "promises 80,000,000,000 bytes"),
        (mat_with(132, 2**31), "promises"),
        (mat_with(160, 40000, 40000), "40,000 × 40,000"),
        (mat_with(176, 200), "damaged"),
        ("3 2 2\n0 1 1 0.5\n", "line 2 has the block 0, .* from 1 to 3"),
        ("3 2 2\n1 1 1 0.5\n1 1 1 0.2\n", "line 3 repeats the entry of line 2"),
        ("2 2\n0 1 1\n1 2 1\n", "line 3 has the target 2"),
        ("ctmc\n0 1 -1\n1 0 1\n", "line 2 has the negative"),
        ("ctmc\n0 1 1\n0 2 1\n", "cut short"),
        ("mdp\n0 0 1 1\n", "MDP"),
        ("2 3\n0 0 0.5\n0 1 0.4\n1 0 1\n", 'time="continuous"'),
        ("0.5 0.2 0.2 0.1\n", 'kind="mg1"'),
        ("0.5 0.5 0\n0.5 0.5 0\n", "missing row"),
        ("", "empty"),
        ("a,b\n", "no numbers"),
        (bytes(range(256)), "neither text"),
        ("0.5 0.5\n".encode("utf-16")[:-1], "cut short"),
        (gzip.compress(b"1", mtime=0), "Unpack"),
        (pickle.dumps(P), "pickle"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_refused_at_once_and_in_little_memory(tmp_path, content, message):
    path = written(tmp_path, content)
    tracemalloc.start()
    try:
        with pytest.raises(smc.InvalidFileError, match=f"file.txt: .*{message}"):
            smc.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("format", sorted(set(smc.formats.FORMATS) - {"folder"}))
@pytest.mark.filterwarnings("ignore:no line leaves")
def test_a_file_cut_anywhere_is_refused(tmp_path, format):
    # Thirds use all their digits, so that every cut loses something.
    chain = (
        CHAINS["qbd-rates"] if format not in ("prism", "storm") else smc.FiniteChain(P / 3 + 2 / 9)
    )
    smc.save(tmp_path / "whole", chain, format)
    data = (tmp_path / "whole").read_bytes()
    for length in range(0, len(data) - 16, max(len(data) // 60, 1)):
        try:
            smc.load(written(tmp_path, data[:length]), kind_of(chain))
        except (smc.InvalidFileError, smc.InvalidChainError):
            continue
        pytest.fail(f"{length} of {len(data)} bytes were accepted")


def test_a_matrix_cut_inside_its_last_number(tmp_path):
    smc.save(tmp_path / "G.txt", P / 3)
    with pytest.raises(smc.InvalidFileError, match="middle of a number"):
        smc.load(written(tmp_path, (tmp_path / "G.txt").read_bytes()[:-5]), "matrix")


def test_a_storm_file_that_ends_in_an_absorbing_state_warns(tmp_path):
    with pytest.warns(UserWarning, match="cut short"):
        assert smc.load(written(tmp_path, "ctmc\n0 1 2\n")).states == 2


def test_hdf5_holds_only_what_is_stored_in_it(tmp_path):
    with h5py.File(tmp_path / "hollow.h5", "w") as file:
        file.create_dataset("P", (10**5, 10**5), "f8", chunks=(10, 10))
    with pytest.raises(smc.InvalidFileError, match="promises"):
        smc.load(tmp_path / "hollow.h5")
    smc.save(tmp_path / "a.h5", P)
    data = (tmp_path / "a.h5").read_bytes()
    for changed in (
        data.replace(P[2, 1].tobytes(), P[0, 0].tobytes()),
        data.replace(P.tobytes(), bytes(72)),
    ):
        with pytest.raises(smc.InvalidFileError, match="damaged"):
            smc.load(written(tmp_path, changed))


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(smc.InvalidFileError, match="Python objects"):
        smc.load(tmp_path / "a.npy")


def test_a_matrix_that_is_no_chain_says_how_to_read_it(tmp_path):
    with pytest.raises(smc.InvalidChainError, match=r'file.txt: row 0 .*kind="matrix"'):
        smc.load(written(tmp_path, "0.1 0.2\n0.3 0.4\n"))


@pytest.mark.parametrize(
    "options", [{"kind": "mm1"}, {"decimal": ";"}, {"max_down": 2, "kind": "finite"}, {"format": 3}]
)
def test_wrong_options(tmp_path, options):
    with pytest.raises(smc.InvalidOptionError):
        smc.load(written(tmp_path, "1\n"), **options)
