"""Files appear whole or not at all, however many jobs write and whenever one is killed."""

import errno
import hashlib
import os
import shutil
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_recog.errors import CannotWriteError, InputOutputError

if sys.platform != "win32":
    import fcntl

_PREFIX = ".partial-"
_ABANDONED_AFTER = 7 * 24 * 3600
_CANNOT_CREATE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.EISDIR)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write `path` with the exit code for its cause."""
    try:
        yield
    except OSError as error:
        if error.errno in (*_CANNOT_CREATE, errno.ENOENT, errno.ENAMETOOLONG):
            raise CannotWriteError(
                f"Cannot write {path}: {error.strerror}. Choose a folder that you may write to."
            ) from error
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space" if full else "Check the disk"
        raise InputOutputError(
            f"Writing {path} failed: {error.strerror}. {fix} and run again; finished work is kept."
        ) from error


class Staging:
    """Files for one folder, held in a hidden one inside it until `publish` moves them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
        self._hidden = folder / f"{_PREFIX}{host}-{uuid.uuid4().hex[:12]}"
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            _sweep(folder, host)
            self._hidden.mkdir()
        self._lock = _lock(self._hidden)

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self._hidden, ignore_errors=True)
        if self._lock is not None:
            os.close(self._lock)

    def add(self, name: str, content: bytes | str) -> None:
        with writing(self.folder / name):
            (self._hidden / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )

    def publish(self, name: str) -> None:
        with writing(self.folder / name):
            (self._hidden / name).replace(self.folder / name)


def write_file(path: Path, content: bytes | str) -> None:
    """Write one file atomically. One that already has this content is left untouched."""
    raw = content.encode() if isinstance(content, str) else content
    with suppress(OSError):
        if path.stat().st_size == len(raw) and path.read_bytes() == raw:
            return
    with Staging(path.parent) as staging:
        staging.add(path.name, raw)
        staging.publish(path.name)


def _lock(folder: Path) -> int | None:
    """Hold a folder until this process ends. None if another holds it, or there are no locks."""
    if sys.platform == "win32":
        return None
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return descriptor
        os.close(descriptor)
    return None


def _sweep(folder: Path, host: str) -> None:
    """Remove what killed jobs left. Locks may not reach across hosts, so theirs must be old."""
    for hidden in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            age = time.time() - hidden.stat().st_mtime
            # A new, empty folder may be about to be locked by its owner.
            started = age > 60 or any(hidden.iterdir())
            ours = hidden.name.startswith(_PREFIX + host)
            lock = _lock(hidden) if ours and started else None
            if lock is not None or age > _ABANDONED_AFTER:
                shutil.rmtree(hidden, ignore_errors=True)
            if lock is not None:
                os.close(lock)
