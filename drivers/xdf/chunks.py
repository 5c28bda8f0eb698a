"""Finding the chunks of any XDF file, also if it is damaged or cut short."""

import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from drivers.xdf.layout import BOUNDARY, MAGIC, Tag, unpack_length

_MAX_DAMAGED_BYTES = 1 << 30  # searched for boundaries, in all; recorders write a boundary every few seconds
_MAX_DAMAGED_PLACES = 1000
_MAX_HEADER_BYTES = 16 << 20  # of any chunk that holds no samples
_SEARCH_BYTES = 1 << 20
_PREFIX_BYTES = 11  # at most: a length of 9 bytes and a tag of 2


class ChunkSpan(NamedTuple):
    """A chunk's tag, and its byte positions in the file."""

    tag: int
    start: int
    body: int  # where the content starts, after length and tag
    end: int


def read_span(file: BinaryIO, start: int, end: int) -> bytes:
    """Read the bytes from ``start`` up to ``end``."""
    file.seek(start)
    return file.read(end - start)


def _next_boundary(file: BinaryIO, start: int, end: int) -> int | None:
    for position in range(start, end, _SEARCH_BYTES):
        content = read_span(file, position, min(position + _SEARCH_BYTES + len(BOUNDARY), end))
        index = content.find(BOUNDARY)
        if index >= 0:
            return position + index
    return None


def _chunk_at(file: BinaryIO, start: int, file_size: int) -> ChunkSpan | None:
    """The chunk that begins at ``start``, or None if no whole one does."""
    prefix = read_span(file, start, start + _PREFIX_BYTES)
    try:
        length, tag_position = unpack_length(prefix, 0)
    except ValueError:
        return None
    tag = int.from_bytes(prefix[tag_position : tag_position + 2], "little")
    end = start + tag_position + length
    if length < 2 or end > file_size or (tag != Tag.SAMPLES and length > _MAX_HEADER_BYTES):
        return None
    return ChunkSpan(tag, start, start + tag_position + 2, end)


def _contains_boundary(file: BinaryIO, chunk: ChunkSpan) -> bool:
    """Whether a boundary lies inside a chunk. Its length is then wrong, and would hide the good chunks after it."""
    start = chunk.body
    if chunk.tag == Tag.BOUNDARY:
        start += 1  # so as not to find the chunk's own content
    return _next_boundary(file, start, min(chunk.end, start + _MAX_DAMAGED_BYTES)) is not None


def _damage_note(gaps: list[tuple[int, int]]) -> str:
    first_position, first_size = gaps[0]
    note = f"{first_size} damaged bytes from byte {first_position} on were left out"
    if len(gaps) > 1:
        note += f", and {sum(size for _, size in gaps[1:])} more in {len(gaps) - 1} other places"
    return f"{note}."


def walk(file: BinaryIO, notes: list[str]) -> Iterator[ChunkSpan]:
    """Yield every whole chunk. After damage, resume at the next boundary, and add to ``notes`` what was skipped."""
    file_size = file.seek(0, os.SEEK_END)
    position = len(MAGIC)
    chunk = _chunk_at(file, position, file_size)
    search_budget = _MAX_DAMAGED_BYTES
    gaps: list[tuple[int, int]] = []  # the position and size of each damaged stretch
    while position < file_size and len(gaps) < _MAX_DAMAGED_PLACES:
        if chunk:
            following = _chunk_at(file, chunk.end, file_size)
            if following or chunk.end == file_size or not _contains_boundary(file, chunk):
                yield chunk
                position = chunk.end
                chunk = following
                continue
        boundary = _next_boundary(file, position, min(position + search_budget, file_size))
        if boundary is None:
            break
        gaps.append((position, boundary - position))
        search_budget -= boundary - position
        position = boundary + len(BOUNDARY)
        chunk = _chunk_at(file, position, file_size)
    if gaps:
        notes.append(_damage_note(gaps))
    n_left = file_size - position
    if n_left > search_budget or (n_left > 0 and len(gaps) == _MAX_DAMAGED_PLACES):
        notes.append(f"The file is too damaged to be read beyond byte {position}; {n_left} bytes were left out.")
    elif n_left > 0:
        notes.append(f"The file is cut short: its last {n_left} bytes are no whole chunk.")
