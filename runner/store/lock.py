"""The lock that lets one command at a time write to a store."""

import errno
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from gaugebench.runner.errors import log

_LEASE_SECONDS = 30.0  # after which a lease that nobody renews is taken over
_ENOTSUPP = 524  # Linux's internal code, which some network file systems pass on
# Lustre without its flock option gives ENOSYS, and NFS without a lock daemon ENOLCK.
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, _ENOTSUPP}


def acquire(root: Path) -> BaseFileLock:
    """Wait for the lock of the store at ``root``, and return it for the caller to release.

    The system frees a killed command's lock. Where the file system has no locks, a lease stands in.
    filelock's own stand-in would stay for ever once a job was killed on another node.
    """
    try:
        return _wait_for(FileLock(root / "lock", fallback_to_soft=False), root)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise

    def warn_of_loss(_: object) -> None:
        log.warning(
            "This command lost its lock on %s. Its runs are kept, but if another command has "
            "written there, repeat this one to complete the report.",
            root.parent,
        )

    lease = SoftFileLease(root / "lease", lease_duration=_LEASE_SECONDS, on_compromise=warn_of_loss)
    return _wait_for(lease, root)


def _wait_for(lock: BaseFileLock, root: Path) -> BaseFileLock:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.warning("Another command is using %s; waiting for it to finish.", root.parent)
        lock.acquire()
    return lock
