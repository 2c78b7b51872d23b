"""Shared memory is reserved, and moves to tmpdir when /dev/shm cannot hold it."""

import errno
import os
from functools import partial
from pathlib import Path

import pytest

from abyss_mpi import AssemblyError
from abyss_mpi.parallel import shared, writing
from abyss_mpi.parallel.threads import run_on_threads

SIZE = 5_000_000


@pytest.fixture
def full(tmp_path, monkeypatch):
    """Return a list of the folders that have no room, though they seem to."""
    folders, reserve = [], os.posix_fallocate

    def fallocate(descriptor, start, size):
        if Path(f"/proc/self/fd/{descriptor}").resolve().parent.name in folders:
            raise OSError(errno.ENOSPC, "No space left on device")
        reserve(descriptor, start, size)

    (tmp_path / "shm").mkdir()
    monkeypatch.setattr(shared, "IN_MEMORY", tmp_path / "shm")
    monkeypatch.setattr(os, "posix_fallocate", fallocate)
    return folders


@pytest.mark.parametrize(("no_room", "folder"), [([], "shm"), (["shm"], "scratch")])
def test_the_space_is_reserved_where_there_is_room(tmp_path, full, no_room, folder):
    full += no_room
    path = Path(shared.create_shared_file(SIZE, tmp_path / "scratch"))
    assert list(tmp_path.glob("*/*")) == [tmp_path / folder / path.name]
    assert path.stat().st_blocks * 512 >= path.stat().st_size == SIZE


def test_no_room_anywhere_is_an_error_that_leaves_no_file(tmp_path, full):
    full += "shm", "scratch"
    with pytest.raises(AssemblyError, match=r"5,000,000 bytes .*scratch \(no space left"):
        shared.create_shared_file(SIZE, tmp_path / "scratch")
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.parametrize("size", [100, SIZE])
def test_two_mappings_of_a_file_share_its_bytes(tmp_path, size):
    path = Path(shared.create_shared_file(size, tmp_path))
    with open(path, "r+b") as file:
        ours, theirs = (shared.map_file(file.fileno(), size) for _ in range(2))
    path.unlink()
    ours[[0, -1]] = 1, 2
    assert (len(theirs), theirs[0], theirs[-1], theirs.sum()) == (size, 1, 2, 3)
    assert size < shared.HUGE_PAGE or ours.ctypes.data % shared.HUGE_PAGE == 0
    del ours, theirs
    assert path.name not in Path("/proc/self/maps").read_text()


@pytest.mark.parametrize("size", [0, 7, 8, 100])
@pytest.mark.parametrize("count", [1, 3])
def test_ranks_copy_a_file_of_many_pieces(size, count, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "PIECE_BYTES", 8)
    source, copy = tmp_path / "source", tmp_path / "copy"
    source.write_bytes(bytes(range(size)))
    pieces = partial(writing.file_pieces, source)
    run_on_threads(count, lambda ranks: writing.write_together(ranks, copy, pieces))
    assert copy.read_bytes() == bytes(range(size))
