"""Putting another program's timestamps on the recorder's clock, exactly as pyxdf does.

pyxdf holds a file's samples twice while it loads them, and offers its fit of the clock offsets only as a part of
loading. So it is given a small file with the offsets and the footers but no samples, and the timestamps through its
hook for chunks.
"""

import io
import logging
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.xdf.layout import MAGIC, STREAM_ID_BYTES, Tag, pack_length

_HEADER = (
    b"<info><name>times</name><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    b"<channel_format>int8</channel_format></info>"
)


class _NoteHandler(logging.Handler):
    """A logging handler that turns pyxdf's errors into notes."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.ERROR)
        self._notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        self._notes.append(f"pyxdf: {record.getMessage()}")


def _chunk(tag: Tag, stream_id: int, content: bytes) -> bytes:
    body = tag.to_bytes(2, "little") + stream_id.to_bytes(STREAM_ID_BYTES, "little") + content
    return pack_length(len(body)) + body


def synchronised(
    timestamps: Mapping[int, "array[float]"], clock_chunks: Mapping[int, bytearray], notes: list[str]
) -> dict[int, np.ndarray]:
    """Each stream's ``timestamps`` on the recorder's clock, by its id.

    ``clock_chunks`` are the stream's clock offsets and its footer, as whole chunks. A result can be shorter, since
    pyxdf leaves out the stray samples that liblsl may deliver when an outlet closes.
    """
    import pyxdf

    parts: list[bytes | bytearray] = [MAGIC]
    for stream_id in timestamps:
        parts.append(_chunk(Tag.STREAM_HEADER, stream_id, _HEADER))
        parts.append(_chunk(Tag.SAMPLES, stream_id, pack_length(0)))
        parts.append(clock_chunks[stream_id])

    def fill_chunk(_values: Any, _times: Any, header: Any, stream_id: int) -> tuple[np.ndarray, np.ndarray, Any]:
        times = np.frombuffer(timestamps[stream_id])
        return np.empty((len(times), 0)), times, header

    logger = logging.getLogger("pyxdf")
    handler = _NoteHandler(notes)
    logger.addHandler(handler)
    try:
        # Dejittering would draw the timestamps straight across dropouts, which the engine has to see.
        loaded, _ = pyxdf.load_xdf(io.BytesIO(b"".join(parts)), on_chunk=fill_chunk, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    return {stream["info"]["stream_id"]: stream["time_stamps"] for stream in loaded}
