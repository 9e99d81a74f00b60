"""The store's lock where ``flock`` fails, as it does on many clusters' file systems."""

import errno
import os
import threading
import time

import pytest

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.store import lock
from gaugebench.runner.store.store import Store
from tests.runner.support import wait_for

fcntl = pytest.importorskip("fcntl")


def fail_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_commands_take_turns_without_flock(code, tmp_path, monkeypatch, caplog):
    def second_command():
        with Store(tmp_path).locked():
            order.append("second")

    with Store(tmp_path).locked():  # as a folder comes from another disk, with its lock file
        order = []
    fail_flock(monkeypatch, code)
    second = threading.Thread(target=second_command, daemon=True)
    with Store(tmp_path).locked():
        second.start()
        wait_for(lambda: "waiting for it to finish" in caplog.text, seconds=30)
        time.sleep(0.1)
        order.append("first")
    second.join(30)
    assert order == ["first", "second"]
    assert not (tmp_path / "store" / "lease").exists()


def test_the_lease_of_a_job_killed_on_another_node_runs_out(tmp_path, monkeypatch, caplog):
    fail_flock(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.3)
    lease = tmp_path / "store" / "lease"
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "another-node")
        with Store(tmp_path).locked():
            left_behind = lease.read_text()
    assert "another-node" in left_behind
    lease.write_text(left_behind)
    with Store(tmp_path).locked():
        assert "another-node" not in lease.read_text()
    assert "waiting for it to finish" in caplog.text


def test_a_lost_lease_is_reported(tmp_path, monkeypatch, caplog):
    fail_flock(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.3)
    with Store(tmp_path).locked():
        (tmp_path / "store" / "lease").unlink()
        wait_for(lambda: "lost its lock" in caplog.text, seconds=30)


def test_another_error_is_not_taken_for_a_lack_of_locks(tmp_path, monkeypatch):
    fail_flock(monkeypatch, errno.EIO)
    with pytest.raises(RunnerError, match=os.strerror(errno.EIO)), Store(tmp_path).locked():
        pass
