"""HDF5 never sees a write fail, and the caller always does."""

import errno
import signal

import numpy as np
import pytest

from smc.study._storage import layout
from smc.study._storage.batch import Row, Schema
from smc.study._storage.stream import forgiving_file
from tests.disks import room_for


@pytest.mark.parametrize("room", [0, 1, 100, 500])
def test_what_found_no_room_still_reads_back(tmp_path, room):
    random, expected, read = np.random.default_rng(room), bytearray(1200), bytearray(b"?" * 1200)
    with pytest.raises(OSError) as raised, room_for(room), forgiving_file(tmp_path / "a") as stream:
        for start, size in random.integers(1, [900, 100], (30, 2)).tolist():
            expected[start : start + size] = data = random.bytes(size)
            stream.seek(start)
            stream.write(data)
        for start in range(0, 1200, 50):
            stream.seek(start)
            stream.readinto(memoryview(read)[start : start + 50])
    assert raised.value.errno == errno.EFBIG
    assert read == expected


def test_writing_ends_with_the_batch_that_found_no_room(tmp_path):
    schema = Schema(("mean",), (), False)
    batches = iter([schema.pack([Row(point)]) for point in range(5)])
    with pytest.raises(OSError), room_for(0), layout.create(tmp_path / "a.h5") as file:
        layout.write_rows(file, batches, 5, {})
    assert len(list(batches)) == 4
    assert not list(tmp_path.iterdir())


def test_ctrl_c_waits_until_hdf5_has_closed_the_file(tmp_path):
    with pytest.raises(KeyboardInterrupt), layout.create(tmp_path / "a.h5") as file:
        signal.raise_signal(signal.SIGINT)
        file["a"] = [1, 2]
        read = file["a"][()].tolist()
    assert read == [1, 2]
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
