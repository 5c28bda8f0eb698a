"""Keeping a second process out of a running session's folder."""

import errno
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from bci.errors import InputError

_LOCK_FILE = ".lock"
_HELD_ELSEWHERE = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)


def still_running(folder: Path) -> InputError:
    """The error for a session that another process is running."""
    return InputError(f"The session in '{folder}' is still running. Go on with it there, or stop it first.")


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class FolderLock:
    """The operating system's lock on a file in ``folder``. It ends with its process, so a crash leaves no lock.

    On a file system without locks it locks nothing.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / _LOCK_FILE
        try:
            self._file = self._path.open("ab")
        except OSError as error:
            raise InputError(f"Cannot write in '{folder}': {error.strerror}. Check its permissions.") from None
        try:
            _lock(self._file)
        except OSError as error:
            if error.errno in _HELD_ELSEWHERE:
                self._file.close()
                raise still_running(folder) from None

    def close(self) -> None:
        """Give the lock up, and remove its file. A second call does nothing."""
        if not self._file.closed:
            self._file.close()
            with suppress(OSError):
                self._path.unlink()
