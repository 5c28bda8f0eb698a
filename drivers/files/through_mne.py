"""The formats that MNE reads."""

import logging
import re
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from drivers.channels.labels import electrode_type
from drivers.channels.units import standard_unit, unit_factor
from drivers.core.base import text_samples
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, Channel, Kind, StreamInfo, text_stream
from drivers.export.signal import DROPOUT, JOIN, NOT_FINITE, PADDING, PLAIN_MARKERS, Position

_TYPES = {"fnirs_cw_amplitude": "intensity", "fnirs_od": "od", "stim": "trigger"}
_PAIR = re.compile(r"(S\d+)_(D\d+) ")
_JOINS = re.compile(
    rf"(impedance|Amplifier (dis|re)connected|BAD_disconnection|(BAD|EDGE) boundary|{JOIN}|{NOT_FINITE})$"
)
_REPEAT_SECONDS = 0.25
_HARMLESS = re.compile(r"naming conventions|measurement date|2D location")


def _channel(entry: dict[str, Any], mne_type: str) -> Channel:
    name, found = entry["ch_name"], _TYPES.get(mne_type, mne_type)
    place = entry["loc"] * 1000.0
    known = np.isfinite(place[:3]).all() and place[:3].any()
    position = (float(place[0]), float(place[1]), float(place[2])) if known else None
    if found in OPTICAL_TYPES and (pair := _PAIR.match(name)):
        distance = float(np.linalg.norm(place[3:6] - place[6:9]))
        return Channel(
            name=name,
            type=found,
            unit=standard_unit(found) or "",
            source=pair[1],
            detector=pair[2],
            wavelength=float(name.split()[1]) if found in ("intensity", "od") else None,
            distance=distance if distance > 0 else None,
            position=position,
        )
    if found == "eeg":
        found = electrode_type(name)
    if found not in (*ELECTRODE_TYPES, "trigger"):
        found = "misc"
    return Channel(name=name, type=found, unit=standard_unit(found) or "", position=position)


def _kind(channel: Channel) -> Kind:
    return "eeg" if channel.type in ELECTRODE_TYPES else "fnirs" if channel.type in OPTICAL_TYPES else "aux"


def _line_events(line: np.ndarray) -> list[tuple[int, int]]:
    """Sample and code of each change to a non-zero code on the 16 trigger bits.

    Unconnected inputs may idle high, so bits that are set throughout are no part of any code.
    """
    codes = np.nan_to_num(line).astype(np.int64) & 0xFFFF
    codes &= ~np.bitwise_and.reduce(codes)
    changes = np.flatnonzero((codes != np.r_[0, codes[:-1]]) & (codes != 0))
    return list(zip(changes.tolist(), codes[changes].tolist(), strict=True))


def _is_repeated(time: float, annotated: list[float]) -> bool:
    """Whether an annotation has a line's event already. Each of the ascending times excuses one, and is used up."""
    at = bisect_left(annotated, time - _REPEAT_SECONDS)
    if is_near := at < len(annotated) and annotated[at] <= time + _REPEAT_SECONDS:
        del annotated[at]
    return is_near


def _markers(raw: Any, channels: list[Channel]) -> Stream:
    onsets = raw.annotations.onset - raw.first_time
    events = list(zip(onsets.tolist(), map(str, raw.annotations.description), strict=True))
    annotated = defaultdict(list)
    for time, label in events:
        annotated[label].append(time)
    lines = [at for at, channel in enumerate(channels) if channel.type == "trigger"]
    # A Neuromag-style file repeats its single lines in one summary channel.
    for at in [at for at in lines if channels[at].name in ("STI101", "STI 014")][:1] or lines:
        own = [(i / raw.info["sfreq"], str(code)) for i, code in _line_events(raw.get_data([at])[0])]
        events += [(time, code) for time, code in own if not _is_repeated(time, annotated[code])]
    events.sort()
    timestamps = np.array([time for time, _ in events])
    return Stream(text_stream("markers"), text_samples([label for _, label in events]), timestamps)


@contextmanager
def _collecting_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """MNE prints nothing, and its warnings become notes."""

    def mute(record: logging.LogRecord) -> bool:
        return False

    logging.getLogger("mne").addFilter(mute)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield caught
    finally:
        logging.getLogger("mne").removeFilter(mute)


def _lower_case_header(path: Path, stack: ExitStack) -> Path:
    """MNE insists on the ending .vhdr. Where letter case tells files apart, it is shown a folder of links."""
    lower = path.with_suffix(".vhdr")
    if lower.exists() and lower.samefile(path):
        return lower
    folder = Path(stack.enter_context(TemporaryDirectory()))
    for name, target in ({sibling.name: sibling for sibling in path.parent.iterdir()} | {lower.name: path}).items():
        (folder / name).symlink_to(target.absolute())
    return folder / lower.name


def _breaks(raw: Any) -> tuple[int, ...]:
    """Where the file joins stretches that were not recorded in one piece."""
    joins = [_JOINS.match(label) is not None for label in raw.annotations.description]
    starts = np.rint((raw.annotations.onset[joins] - raw.first_time) * raw.info["sfreq"]).astype(int)
    return tuple(at for at in np.unique(starts).tolist() if 0 < at < raw.n_times)


def is_flaw(label: str, seconds: float) -> bool:
    """Whether an annotation is an export's mark of a hole or a join, and so no marker."""
    return label == JOIN or (label in (DROPOUT, PADDING) and seconds > 0)


def _take_flaws(raw: Any) -> np.ndarray:
    """Remove an export's marks, and tell which rows were measured."""
    measured, marks = np.ones(raw.n_times, bool), raw.annotations
    flaws = [at for at, own in enumerate(zip(marks.description, marks.duration, strict=True)) if is_flaw(*own)]
    for onset, seconds in zip(marks.onset[flaws] - raw.first_time, marks.duration[flaws], strict=True):
        measured[round(onset * raw.info["sfreq"]) : round((onset + seconds) * raw.info["sfreq"])] = False
    marks.delete(flaws)
    return measured


def _optodes(raw: Any, channels: list[Channel]) -> dict[str, Position]:
    optodes: dict[str, Position] = {}
    for entry, channel in zip(raw.info["chs"], channels, strict=True):
        if channel.distance:
            source, detector = (entry["loc"][3:9].reshape(2, 3) * 1000.0).tolist()
            optodes |= {channel.source: tuple(source), channel.detector: tuple(detector)}
    return optodes


def _read_as(raw: Any, reader: str, name: str) -> float:
    """What an electrode's numbers in the file were multiplied by. MNE takes a unit it does not know for volts."""
    if reader in ("gdf", "ant"):
        return 1.0
    declared = "V" if reader == "fif" else getattr(raw, "_orig_units", {}).get(name, "")
    return unit_factor("eeg", declared) or 1e6


def _open(path: Path, reader: str, stack: ExitStack) -> Any:
    read = getattr(mne.io, f"read_raw_{reader}")
    if reader == "brainvision":
        with path.open("rb") as file:
            is_ours = PLAIN_MARKERS.encode() in file.read(1 << 20)
        return read(_lower_case_header(path, stack), ignore_marker_types=is_ours)
    if reader not in ("edf", "bdf"):
        return read(path)
    with path.open("rb") as file:
        actual = {b"\xffBIOSEMI": "bdf", b"0       ": "edf"}.get(file.read(8), reader)
    if actual != reader:  # MNE goes by the ending, and would read 24-bit samples as 16-bit ones
        raise SourceError(f"'{path}' holds {actual.upper()} data. Give it the ending .{actual}.")
    try:
        return read(path)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
    warnings.warn("Its annotations are not UTF-8 and were read as Latin-1.", RuntimeWarning, stacklevel=1)
    return read(path, encoding="latin1")


def read_through_mne(path: Path, reader: str) -> Recording:
    with _collecting_warnings() as caught, ExitStack() as stack:
        raw = _open(path, reader, stack)
        check_size(path, 8 * raw.n_times * raw.info["nchan"])
        raw.load_data()
    notes = [" ".join(str(w.message).split()) for w in caught if issubclass(w.category, RuntimeWarning)]
    notes = [note for note in notes if not _HARMLESS.search(note)]
    bads = raw.info["bads"]
    types = ["misc" if n in bads else t for n, t in zip(raw.ch_names, raw.get_channel_types(), strict=True)]
    channels = list(map(_channel, raw.info["chs"], types))
    if bads:
        notes.append(f"Marked bad in the file, so kept as auxiliary: {', '.join(bads)}.")
    sfreq = float(raw.info["sfreq"])
    streams, joins = [], _breaks(raw)
    rows = np.flatnonzero(_take_flaws(raw))
    kept = rows if len(rows) < raw.n_times else slice(None)
    breaks = tuple(at for at in np.unique(np.searchsorted(rows, joins)).tolist() if 0 < at < len(rows))
    for kind in ("eeg", "fnirs", "aux"):
        if picks := [at for at, channel in enumerate(channels) if _kind(channel) == kind]:
            chosen = tuple(channels[at] for at in picks)
            samples = np.ascontiguousarray(raw.get_data(picks).T[kept])
            samples *= [1e6 if channel.unit else 1.0 for channel in chosen]  # MNE gives V and M
            info = StreamInfo(name=kind, kind=_kind(chosen[0]), sfreq=sfreq, channels=chosen, dtype="float64")
            streams.append(Stream(info, samples, rows / sfreq, breaks=breaks))
    if streams and streams[0].info.kind == "eeg":
        streams[0].read_as = _read_as(raw, reader, streams[0].info.channels[0].name)
    markers = _markers(raw, channels)
    own = zip(
        raw.annotations.description, raw.annotations.onset - raw.first_time, raw.annotations.duration, strict=True
    )
    spans = [(str(label), float(time), float(seconds)) for label, time, seconds in own if seconds > 0]
    streams += [markers] if len(markers.timestamps) else []
    return Recording(path, streams, notes, spans=spans, optodes=_optodes(raw, channels))
