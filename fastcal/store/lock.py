"""One writer at a time, also on a file system that has no locks."""

import errno
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from fastcal.core.errors import ResultError

# What Lustre without its flock option, NFS without its lock daemon, and some FUSE mounts answer.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def locked(work: Path) -> Iterator[None]:
    """The sole right to the work folder. Without locks a file marks it, which a crash may leave behind."""
    work.mkdir(parents=True, exist_ok=True)
    has_locks = _has_locks(work)
    lock = filelock.FileLock(work / "lock") if has_locks else filelock.SoftFileLock(work / "writer")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ResultError(
            f"Another fastcal is writing to {work.parent}. Wait for it, or choose another folder."
            if has_locks
            else f"{work.parent} is on a file system without locks, so fastcal cannot tell whether the run "
            f"that left {lock.lock_file} is still going. If it is not, delete that file and run again."
        ) from None
    try:
        yield
    finally:
        if not has_locks:
            lock.release()
        # Removed while it is held, so that nobody else can have locked it. A killed run leaves one too.
        with suppress(OSError):
            (work / "lock").unlink()
        lock.release()


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
