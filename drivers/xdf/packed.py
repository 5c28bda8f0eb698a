"""XDF files that are packed with gzip (``.xdfz``). They are unpacked to the disk, since gzip cannot seek."""

import gzip
import os
import tempfile
import weakref
import zlib
from pathlib import Path
from typing import BinaryIO, Literal

from drivers.core.errors import SourceError
from drivers.core.recording import MAX_BYTES

GZIP_MAGIC = b"\x1f\x8b"
_READ_BYTES = 1 << 20


class UnpackedFile:
    """A temporary, unpacked copy of a file, which is removed once nothing refers to it.

    It is opened as a ``Path`` is, and goes by the packed file's name in messages.
    """

    def __init__(self, packed: Path) -> None:
        self._packed = packed
        handle, name = tempfile.mkstemp(prefix="bci-", suffix=".xdf")
        self._copy = Path(name)
        remove = weakref.finalize(self, self._copy.unlink, missing_ok=True)
        try:
            with os.fdopen(handle, "wb") as copy:
                self.is_cut_short = self._unpack(copy)
        except OSError as error:
            remove()
            raise SourceError(
                f"'{self}' cannot be unpacked in '{self._copy.parent}': {error.strerror}. Check the free space there."
            ) from None
        except BaseException:
            remove()
            raise

    def __str__(self) -> str:
        return str(self._packed)

    def open(self, mode: Literal["rb"]) -> BinaryIO:
        """Open the unpacked copy for reading."""
        return self._copy.open(mode)

    def _unpack(self, copy: BinaryIO) -> bool:
        """Write the copy, and tell whether the packed file ends too soon."""
        with gzip.open(self._packed) as packed:
            try:
                while content := packed.read1(_READ_BYTES):
                    if copy.tell() + len(content) > MAX_BYTES:
                        raise SourceError(
                            f"'{self}' unpacks to over the limit of {MAX_BYTES >> 30} GB. Split it into runs."
                        )
                    copy.write(content)
            except EOFError:
                return True
            except (gzip.BadGzipFile, zlib.error) as error:  # which does not show from where on the content is wrong
                raise SourceError(f"'{self}' is damaged ({error}). Check that it was copied whole.") from None
        return False


StoredFile = Path | UnpackedFile  # where a recording's bytes are
