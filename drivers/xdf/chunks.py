"""Walking the chunks of any XDF file, past damage and up to a cut."""

import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from drivers.xdf.layout import BOUNDARY, MAGIC, Tag, unpack_length

_MOST_DAMAGE = 1 << 30  # bytes that are searched for boundaries, in all; recorders write one every few seconds
_MOST_DAMAGED_PLACES = 1000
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


def _next_boundary(file: BinaryIO, start: int, end: int) -> int | None:
    for at in range(start, end, _SEARCH_BYTES):
        if (found := read_span(file, at, min(at + _SEARCH_BYTES + len(BOUNDARY), end)).find(BOUNDARY)) >= 0:
            return at + found
    return None


def _chunk_at(file: BinaryIO, at: int, size: int) -> ChunkSpan | None:
    head = read_span(file, at, at + 11)
    try:
        length, skip = unpack_length(head, 0)
    except ValueError:
        return None
    end, tag = at + skip + length, int.from_bytes(head[skip : skip + 2], "little")
    is_whole = length >= 2 and end <= size and (tag == Tag.SAMPLES or length <= _LARGEST_HEADER)
    return ChunkSpan(tag, at, at + skip + 2, end) if is_whole else None


def _swallows_others(file: BinaryIO, chunk: ChunkSpan) -> bool:
    """Whether its length is wrong, and would hide the good chunks after it."""
    start = chunk.body + (chunk.tag == Tag.BOUNDARY)
    return _next_boundary(file, start, min(chunk.end, start + _MOST_DAMAGE)) is not None


def walk(file: BinaryIO, notes: list[str]) -> Iterator[ChunkSpan]:
    """Yield every whole chunk, and add to ``notes`` what had to be passed over."""
    at, size = len(MAGIC), file.seek(0, os.SEEK_END)
    chunk, patience, gaps = _chunk_at(file, at, size), _MOST_DAMAGE, list[tuple[int, int]]()
    while at < size and len(gaps) < _MOST_DAMAGED_PLACES:
        following = chunk and _chunk_at(file, chunk.end, size)
        if chunk and (following or chunk.end == size or not _swallows_others(file, chunk)):
            yield chunk
            at, chunk = chunk.end, following
        elif (boundary := _next_boundary(file, at, min(at + patience, size))) is not None:
            gaps.append((at, boundary - at))
            at, patience = boundary + len(BOUNDARY), patience - (boundary - at)
            chunk = _chunk_at(file, at, size)
        else:
            break
    if gaps:
        more = f", and {sum(n for _, n in gaps[1:])} more in {len(gaps) - 1} other places" * (len(gaps) > 1)
        notes.append(f"{gaps[0][1]} damaged bytes from byte {gaps[0][0]} on were left out{more}.")
    if size - at > patience or (at < size and len(gaps) == _MOST_DAMAGED_PLACES):
        notes.append(f"The file is too damaged to be read beyond byte {at}; {size - at} bytes were left out.")
    elif at < size:
        notes.append(f"The file is cut short: its last {size - at} bytes are no whole chunk.")
