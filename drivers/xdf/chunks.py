"""Walking the chunks of any XDF file, past damage and up to a cut."""

import mmap
from collections.abc import Iterator
from typing import NamedTuple

from drivers.xdf.layout import BOUNDARY, MAGIC, unpack_length


class ChunkSpan(NamedTuple):
    tag: int
    start: int
    body: int  # where the content starts, after length and tag
    end: int


def walk(data: mmap.mmap, notes: list[str]) -> Iterator[ChunkSpan]:
    """Yield every whole chunk, and add to ``notes`` what had to be passed over."""
    at = len(MAGIC)
    while at < len(data):
        head = data[at : at + 11]
        try:
            length, skip = unpack_length(head, 0)
        except ValueError:
            length = skip = 0
        end = at + skip + length
        if length >= 2 and end <= len(data):
            yield ChunkSpan(int.from_bytes(head[skip : skip + 2], "little"), at, at + skip + 2, end)
            at = end
        elif (boundary := data.find(BOUNDARY, at)) >= 0:
            notes.append(f"{boundary - at} damaged bytes from byte {at} on were left out.")
            at = boundary + len(BOUNDARY)
        else:
            notes.append(f"The file is cut short: its last {len(data) - at} bytes are no whole chunk.")
            return
