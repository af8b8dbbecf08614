import errno
import stat

import pytest

import smc
from smc._core.atomic import atomic_path
from tests.disks import room_for
from tests.formats.samples import chains


@pytest.mark.parametrize("format", smc.formats.FORMATS)
def test_a_full_disk_is_an_error_in_every_format(tmp_path, format):
    chain = chains()[
        {"prism": "finite", "storm": "finite", "mamsolver": "qbd-rates"}.get(format, "qbd")
    ]
    smc.save(tmp_path / "whole", chain, format)
    size = max(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    for room in [*range(0, size, 1 + size // 20), size - 1]:
        with pytest.raises(OSError) as raised, room_for(room):
            smc.save(tmp_path / "cut", chain, format)
        assert raised.value.errno == errno.EFBIG
        assert [entry.name for entry in tmp_path.iterdir()] == ["whole"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "a.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_new_file_has_ordinary_permissions(tmp_path):
    (tmp_path / "plain").write_text("")
    with atomic_path(tmp_path / "new") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    target, link = tmp_path / "a.txt", tmp_path / "link.txt"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_file_never_replaces_a_folder(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(IsADirectoryError), atomic_path(tmp_path / "folder") as temporary:
        temporary.write_text("new")
    assert [entry.name for entry in tmp_path.iterdir()] == ["folder"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"), atomic_path(tmp_path / "nowhere/a"):
        pass
