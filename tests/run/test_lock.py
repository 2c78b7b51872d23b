"""The lock holds between hosts, also where flock does not."""

import errno
import fcntl
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from abyss_mpi import AssemblyError
from abyss_mpi.run.workspace import LEASE, locked

OUTPUT = Path("asm-*")
TIMES = {"BEAT_SECONDS": 0.02, "MAX_SILENT_SECONDS": 1.0, "PATIENCE_SECONDS": 0.5}
HOLDER = f"""
import pathlib, socket, sys
from abyss_mpi.run import workspace
socket.gethostname = lambda: sys.argv[2]
vars(workspace).update({TIMES})
with workspace.locked(pathlib.Path(sys.argv[1]), "asm-*"):
    print(flush=True)
    input()
"""


@pytest.fixture(autouse=True)
def short_times(monkeypatch):
    for name, seconds in TIMES.items():
        monkeypatch.setattr(f"abyss_mpi.run.workspace.{name}", seconds)


@contextmanager
def held_until_killed(folder, host):
    command = [sys.executable, "-c", HOLDER, folder, host]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        try:
            yield other
        finally:
            other.kill()


def check_refused(folder, host):
    with pytest.raises(AssemblyError) as refusal, locked(folder, OUTPUT):
        pass
    assert str(refusal.value).startswith(f"another run is writing asm-* on {host}:")


def check_taken(folder):
    with locked(folder, OUTPUT):
        assert socket.gethostname() in (folder / LEASE).read_text()
    assert not (folder / LEASE).exists()


def test_another_hosts_run_keeps_us_out_until_it_is_killed(tmp_path):
    with held_until_killed(tmp_path, "far"):
        check_refused(tmp_path, "far")
    check_taken(tmp_path)


def test_a_run_on_this_host_keeps_us_out_while_suspended_but_not_once_killed(tmp_path):
    with held_until_killed(tmp_path, socket.gethostname()) as other:
        other.send_signal(signal.SIGSTOP)
        check_refused(tmp_path, socket.gethostname())
        other.kill()
        check_taken(tmp_path)  # Its parent has not yet waited for it.


def test_a_run_killed_on_this_host_is_not_waited_for(tmp_path):
    with held_until_killed(tmp_path, socket.gethostname()):
        pass
    start = time.monotonic()
    check_taken(tmp_path)
    assert time.monotonic() - start < TIMES["MAX_SILENT_SECONDS"]


@pytest.mark.parametrize("content", [b"", bytes(80)])
def test_a_lease_that_a_crash_left_empty_is_taken(tmp_path, content):
    (tmp_path / LEASE).write_bytes(content)
    check_taken(tmp_path)


def test_a_users_file_of_that_name_is_kept(tmp_path):
    (tmp_path / LEASE).write_text("The tenant shall")
    with pytest.raises(AssemblyError, match="lease: move it away"), locked(tmp_path, OUTPUT):
        pass
    assert (tmp_path / LEASE).read_text() == "The tenant shall"


def test_a_file_system_without_locks_still_keeps_a_second_run_out(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with locked(tmp_path, OUTPUT):
        check_refused(tmp_path, socket.gethostname())
