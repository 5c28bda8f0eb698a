"""Walking the chunks of any XDF file, past damage and up to a cut."""

import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from drivers.xdf.layout import BOUNDARY, MAGIC, Tag, unpack_length

_LONGEST_DAMAGE = 1 << 30  # bytes that are searched for a boundary; recorders write one every few seconds
_LARGEST_HEADER = 16 << 20
_SEARCH_BYTES = 1 << 20


class ChunkSpan(NamedTuple):
    tag: int
    start: int
    body: int  # where the content starts, after length and tag
    end: int


def read_span(file: BinaryIO, start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)


def _next_boundary(file: BinaryIO, start: int, size: int) -> int | None:
    for at in range(start, min(start + _LONGEST_DAMAGE, size), _SEARCH_BYTES):
        if (found := read_span(file, at, at + _SEARCH_BYTES + len(BOUNDARY)).find(BOUNDARY)) >= 0:
            return at + found
    return None


def walk(file: BinaryIO, notes: list[str]) -> Iterator[ChunkSpan]:
    """Yield every whole chunk, and add to ``notes`` what had to be passed over."""
    at, size = len(MAGIC), file.seek(0, os.SEEK_END)
    while at < size:
        head = read_span(file, at, at + 11)
        try:
            length, skip = unpack_length(head, 0)
        except ValueError:
            length = skip = 0
        end, tag = at + skip + length, int.from_bytes(head[skip : skip + 2], "little")
        if length >= 2 and end <= size and (tag == Tag.SAMPLES or length <= _LARGEST_HEADER):
            yield ChunkSpan(tag, at, at + skip + 2, end)
            at = end
        elif (boundary := _next_boundary(file, at, size)) is not None:
            notes.append(f"{boundary - at} damaged bytes from byte {at} on were left out.")
            at = boundary + len(BOUNDARY)
        else:
            notes.append(f"The file is cut short: its last {size - at} bytes are no whole chunk.")
            return
