"""One writer to a folder. The operating system holds the lock, so it ends with its process."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dervec.errors import InputError, warn

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


LOCK = ".dervec.lock"


class FolderInUseError(InputError):
    """Another run holds the folder's lock."""


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        return os.open(path, os.O_RDONLY)  # another user's run left it


def _acquire(path: Path) -> int:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _open(path)
        try:
            _take(descriptor)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            raise FolderInUseError(
                f"{path.parent} is in use by another dervec run. Wait for it to end, or choose "
                "another out."
            ) from None
        except OSError as error:
            warn(
                f"{path.parent} cannot be locked ({error.strerror}), so a second run would not be "
                "refused there. Start only one at a time."
            )
        # The last holder may have removed the file after it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`, or refuse at once. If it has to be made, it stays only if it gains files."""
    if folder.is_dir() and not os.access(folder, os.W_OK):
        yield  # nothing can be spoilt from here, and finished results may still be read
        return
    path, is_new = folder.absolute() / LOCK, not folder.exists()
    descriptor = _acquire(path)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()  # while it is still held, or it might be the next run's
        os.close(descriptor)
        if is_new:
            with suppress(OSError):
                path.parent.rmdir()
