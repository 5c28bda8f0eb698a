"""XDF files: ours through our own reader, other programs' through pyxdf."""

import io
import logging
import mmap
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.convert import Converter
from drivers.errors import SourceError
from drivers.metadata import parse_xml
from drivers.recording import Recording, Stream, check_size
from drivers.xdf.chunks import walk
from drivers.xdf.layout import MAGIC, Tag, unpack_length
from drivers.xdf.reader import own_version, read_own

_RATE_TOLERANCE = 0.02


def _read_foreign(path: Path, data: mmap.mmap) -> Recording:
    import pyxdf

    notes: list[str] = []
    converters = {}
    whole = io.BytesIO()  # pyxdf is given whole chunks only: it would pad a cut one with old samples
    whole.write(MAGIC)
    for chunk in walk(data, notes):
        ident = int.from_bytes(data[chunk.body : chunk.body + 4], "little")
        if chunk.tag == Tag.STREAM_HEADER:
            converters[ident] = Converter.from_header(parse_xml(data[chunk.body + 4 : chunk.end]))
        elif chunk.tag == Tag.SAMPLES:
            count, _ = unpack_length(data[chunk.body : chunk.body + 13], 4)
            if ident not in converters or count * converters[ident].info.n_channels > chunk.end - chunk.body:
                notes.append(f"A damaged chunk at byte {chunk.start} was left out.")
                continue
        whole.write(data[chunk.start : chunk.end])
    whole.seek(0)

    class Errors(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(f"pyxdf: {record.getMessage()}")

    logger, handler = logging.getLogger("pyxdf"), Errors(logging.ERROR)
    logger.addHandler(handler)
    try:
        # Smoothing would draw the stamps straight across dropouts, which the engine has to see.
        loaded, _ = pyxdf.load_xdf(whole, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    streams = []
    for item in loaded:
        convert, values = converters[item["info"]["stream_id"]], item["time_series"]
        samples = np.array(values, dtype=object) if isinstance(values, list) else values
        samples = samples.reshape(-1, convert.info.n_channels)
        streams.append(Stream(convert.info, *convert(samples, item["time_stamps"])))
    return Recording(path, streams, notes)


def _other_rate(stream: Stream) -> float | None:
    """The rate that a stream of 30 s or more really had outside dropouts, if that is not the declared one.

    Most stretches of 20 s have to disagree with the declaration, so that a short dropout does not count.
    Each is judged by a fitted line, so that stamps in bursts average out.
    """
    sfreq, steps = stream.info.sfreq, np.diff(stream.stamps)
    elapsed = np.cumsum(steps[np.abs(steps) < max(3.0, 5 / sfreq)])
    if len(elapsed) < 30 or elapsed[-1] < 30:
        return None
    parts = np.array_split(elapsed, min(int(elapsed[-1] // 20), len(elapsed) // 10))
    periods = np.array([np.polyfit(np.arange(len(part)), part - part[0], 1)[0] for part in parts])
    wrong = np.mean(np.abs(periods * sfreq - 1) > _RATE_TOLERANCE) > 0.5
    return float(len(elapsed) / elapsed[-1]) if wrong else None


def read_xdf(path: Path) -> Recording:
    check_size(path, path.stat().st_size)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[: len(MAGIC)] != MAGIC:
            raise SourceError(f"'{path}' is not an XDF file: it does not start with 'XDF:'. Check the file.")
        recording = read_own(path, data) if own_version(path, data) else _read_foreign(path, data)
    for stream in recording.streams:
        info = stream.info
        if not np.isfinite(stream.stamps).all():
            raise SourceError(f"'{path}': stream '{info.name}' has time stamps that are no numbers.")
        if info.sfreq and (rate := _other_rate(stream)):
            recording.notes.append(
                f"Stream '{info.name}' declares {info.sfreq:.2f} Hz but delivered {rate:.2f} Hz; "
                "the measured rate is used."
            )
            stream.info = replace(info, sfreq=rate)
    return recording
