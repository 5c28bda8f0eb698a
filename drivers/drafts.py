"""Writing a file under a hidden name, so that it gets its final name only once it is complete."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def draft_of(path: Path, ending: str = "") -> Iterator[Path]:
    """Yield an unused hidden path beside ``path``. Any file that is there after the block is removed."""
    draft = path.parent / f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.part{ending}"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def give_final_name(draft: Path, path: Path) -> None:
    """Give a closed ``draft`` its final name. Raises ``FileExistsError`` if that has been taken meanwhile."""
    try:
        path.hardlink_to(draft)
    except OSError:  # FAT and some network disks have no links
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        draft.rename(path)


def sync(descriptor: int) -> None:
    """Wait until a file's content is on the disk. On a file system without ``fsync`` this does nothing."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
