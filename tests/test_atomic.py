import errno
import os

import pytest

from mmot_nn.atomic import WriteError, write_atomically


def test_files_are_replaced_and_nothing_else_is_left(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    write_atomically({tmp_path / "a": b"new", tmp_path / "deep" / "b": b"too"})
    found = {path.name: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert found == {"a": b"new", "b": b"too"}


def test_a_disk_that_fills_at_the_second_file_keeps_the_first_as_it_was(tmp_path, monkeypatch):
    synced = []

    def fsync(handle):
        synced.append(handle)
        if len(synced) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(WriteError, match=r"Cannot write .*b: the disk is full"):
        write_atomically({tmp_path / "a": b"new", tmp_path / "b": b"too"})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


def test_a_file_in_the_folders_place_is_named(tmp_path):
    (tmp_path / "run").touch()
    with pytest.raises(WriteError, match="run"):
        write_atomically({tmp_path / "run" / "a": b""})
