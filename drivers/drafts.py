"""A file is written under a hidden name, and gets its own once it is whole."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def draft_of(path: Path, ending: str = "") -> Iterator[Path]:
    """A free name beside ``path``. Whatever still has it afterwards is removed."""
    draft = path.parent / f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.part{ending}"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def name_anew(draft: Path, path: Path) -> None:
    """Give a closed ``draft`` its name. Raises ``FileExistsError`` if that has been taken meanwhile."""
    try:
        path.hardlink_to(draft)
    except OSError:  # FAT and some network disks have no links
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        draft.rename(path)


def sync(descriptor: int) -> None:
    """Wait until the disk has a file's content, on the disks that can tell."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
