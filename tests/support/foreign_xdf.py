"""XDF files in LabRecorder's layout, built chunk by chunk from the specification and without our own writer."""

import struct

import numpy as np

DTYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}


def _length(value):
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def _chunk(tag, content):
    return _length(len(content) + 2) + struct.pack("<H", tag) + content


START = b"XDF:" + _chunk(1, b"<info><version>1.0</version></info>")
BOUNDARY = _chunk(5, bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4"))


def header(stream_id, stream_type, labels, sfreq, form, unit="microvolts"):
    """The header chunk of a stream whose channels have these ``labels``."""
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    xml = (
        f"<info><name>stream-{stream_id}</name><type>{stream_type}</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return _chunk(2, struct.pack("<I", stream_id) + xml.encode())


def samples(stream_id, values, timestamps, form):
    """A chunk of ``values`` (n_samples, n_channels). A timestamp that is NaN is left out."""
    parts = [struct.pack("<I", stream_id), _length(len(timestamps))]
    rows = values if form == "string" else np.asarray(values, DTYPES[form])
    for row, timestamp in zip(rows, np.asarray(timestamps).tolist(), strict=True):
        parts.append(struct.pack("<Bd", 8, timestamp) if timestamp == timestamp else b"\0")
        if form == "string":
            parts += [_length(len(text.encode())) + text.encode() for text in row]
        else:
            parts.append(row.tobytes())
    return _chunk(3, b"".join(parts))


def clock_offset(stream_id, time, offset):
    """A chunk with one measurement of a stream's clock offset."""
    return _chunk(4, struct.pack("<Idd", stream_id, time, offset))


def footer(stream_id, n_samples):
    """The footer chunk of a stream."""
    return _chunk(6, struct.pack("<I", stream_id) + f"<info><sample_count>{n_samples}</sample_count></info>".encode())


def write_eeg(path, period, n_periods, sfreq, labels, form="float32", unit="microvolts"):
    """Write EEG that repeats ``period`` (n_samples, n_channels), with a cue every 12 s, left and right in turn.

    The chunks have 32 samples, of which only the first has a timestamp.
    """
    with path.open("wb") as file:
        file.write(START + header(1, "EEG", labels, sfreq, form, unit) + header(2, "Markers", ["cue"], 0, "string"))
        n_cues = 0
        n_offsets = 0
        for first in range(0, n_periods * len(period), 32):
            time = first / sfreq
            rows = np.arange(first, min(first + 32, n_periods * len(period)))
            timestamps = np.where(rows == first, time, np.nan)
            file.write(samples(1, period[rows % len(period)], timestamps, form))
            if time >= 12 * n_cues:
                file.write(samples(2, [["right" if n_cues % 2 else "left"]], [12.0 * n_cues], "string"))
                n_cues += 1
            if time >= 5 * n_offsets:
                file.write(clock_offset(1, time, 100.0) + clock_offset(2, time, 100.0) + BOUNDARY)
                n_offsets += 1
        file.write(footer(1, n_periods * len(period)) + footer(2, n_cues))
    return path


def random_chunks(rng):
    """The chunks of a file with streams of any format, chunks of any size, and clocks that drift or are reset."""
    chunks = [START]
    bodies = []
    for stream_id in rng.permutation(9)[: rng.integers(1, 4)].tolist():
        form = rng.choice([*DTYPES, "string"])
        n_channels = int(rng.choice([1, 2, 7, 40]))
        sfreq = float(rng.choice([0, 10, 100.5, 1000]))
        chunks.append(header(stream_id, "Other", [f"c{index}" for index in range(n_channels)], sfreq, form, "g"))
        share_without = rng.choice([0, 0.1, 0.9, 1])  # of the timestamps
        time = 1000.0
        n_samples = 0
        body = []
        for number in range(rng.integers(0, 12)):
            size = int(rng.choice([0, 1, 3, 20, 70]))
            timestamps = time + np.arange(size) / (sfreq or 5) + rng.uniform(0, 1e-4, size)
            timestamps[rng.random(size) < share_without] = np.nan
            values = rng.integers(-128, 128, (size, n_channels))
            if form == "string":
                values = [["é" * abs(value) + "x" for value in row] for row in values.tolist()]
            body.append(samples(stream_id, values, timestamps, form))
            n_samples += size
            time += size / (sfreq or 5) + 0.01
            if rng.random() < 0.7:
                body.append(clock_offset(stream_id, time, 3 + 1e-5 * number + rng.normal(0, 1e-4)))
            if rng.random() < 0.05:
                time -= 500
        if rng.random() < 0.3:  # as liblsl leaves a stream whose outlet closed: a wild offset, and a sample too many
            body += [clock_offset(stream_id, time + 1e5, -7e4), footer(stream_id, max(n_samples - 1, 0))]
        elif rng.random() < 0.7:
            body.append(footer(stream_id, n_samples))
        bodies.append(body)
    turns = rng.permutation([index for index, body in enumerate(bodies) for _ in body])
    for index in turns.tolist():
        chunks.append(bodies[index].pop(0))
        if rng.random() < 0.2:
            chunks.append(BOUNDARY)
    return chunks
