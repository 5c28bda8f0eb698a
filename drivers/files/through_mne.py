"""Reading the formats that MNE reads: EDF, BDF, GDF, BrainVision, FIF, NIRx, and the samples of SNIRF and .cnt."""

import logging
import re
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from drivers.channels.frequency_domain import DEGREES_PER_RADIAN, as_type, with_intensities
from drivers.channels.labels import electrode_type
from drivers.channels.units import standard_unit, unit_factor
from drivers.core.base import text_samples
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import in_memory, kept_rows, true_spans
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import (
    ELECTRODE_TYPES,
    FREQUENCY_DOMAIN_TYPES,
    OPTICAL_TYPES,
    Channel,
    Kind,
    StreamInfo,
    text_stream,
)
from drivers.export.signal import DROPOUT, JOIN, NOT_FINITE, PADDING, PLAIN_MARKERS, Position
from drivers.files.mne_samples import can_stay_in_file, stored_samples

# Our types, where MNE's differ.
_TYPES = {
    "fnirs_cw_amplitude": "intensity",
    "fnirs_od": "od",
    "fnirs_fd_ac_amplitude": "ac",
    "fnirs_fd_phase": "phase",
    "stim": "trigger",
}
_PAIR_IN_NAME = re.compile(r"(S\d+)_(D\d+) ")
_WAVELENGTH_IN_NAME = re.compile(r"\S+ (\d+)\b")
# The annotations at which stretches that were not recorded in one piece are joined.
_JOIN_LABELS = re.compile(
    rf"(impedance|Amplifier (dis|re)connected|BAD_disconnection|(BAD|EDGE) boundary|{JOIN}|{NOT_FINITE})$"
)
_SAME_EVENT_SECONDS = 0.25  # a trigger this close to an annotation with its code is the same event
_HARMLESS_WARNINGS = re.compile(r"naming conventions|measurement date|2D location")
# What stands for an unknown or anonymised date: in Unix time, in EDF, and in MNE.
_NO_DATES = ((1970, 1, 1), (1985, 1, 1), (2000, 1, 1))


def _channel(entry: dict[str, Any], mne_type: str) -> Channel:
    """Describe a channel, given its entry in ``raw.info["chs"]``."""
    name = entry["ch_name"]
    type_name = _TYPES.get(mne_type, mne_type)
    location = entry["loc"] * 1000.0  # mm: the channel's position, then for fNIRS its source's and its detector's
    position = None
    if np.isfinite(location[:3]).all() and location[:3].any():
        position = (float(location[0]), float(location[1]), float(location[2]))
    pair = _PAIR_IN_NAME.match(name)
    if type_name in OPTICAL_TYPES and pair:
        distance = float(np.linalg.norm(location[3:6] - location[6:9]))
        return Channel(
            name=name,
            type=type_name,
            unit=standard_unit(type_name) or "",
            source=pair[1],
            detector=pair[2],
            wavelength=float(name.split()[1]) if type_name in ("intensity", "od") else None,
            distance=distance if distance > 0 else None,
            position=position,
        )
    wavelength = _WAVELENGTH_IN_NAME.match(name)
    if type_name in FREQUENCY_DOMAIN_TYPES and pair and wavelength:
        distance = float(np.linalg.norm(location[3:6] - location[6:9]))
        channel = Channel(
            name=name,
            source=pair[1],
            detector=pair[2],
            wavelength=float(wavelength[1]),
            distance=distance if distance > 0 else None,
            position=position,
        )
        return as_type(channel, type_name)
    if type_name == "eeg":
        type_name = electrode_type(name)
    if type_name not in (*ELECTRODE_TYPES, "trigger"):
        type_name = "misc"
    return Channel(name=name, type=type_name, unit=standard_unit(type_name) or "", position=position)


def _channels(raw: Any, notes: list[str]) -> list[Channel]:
    bads = raw.info["bads"]
    if bads:
        notes.append(f"Marked bad in the file, so kept as auxiliary: {', '.join(bads)}.")
    channels = []
    for name, entry, mne_type in zip(raw.ch_names, raw.info["chs"], raw.get_channel_types(), strict=True):
        channels.append(_channel(entry, "misc" if name in bads else mne_type))
    return with_intensities(channels)


def _stream_kind(channel: Channel) -> Kind:
    if channel.type in ELECTRODE_TYPES:
        return "eeg"
    if channel.type in (*OPTICAL_TYPES, *FREQUENCY_DOMAIN_TYPES):
        return "fnirs"
    return "aux"


def _factor(channel: Channel) -> float:
    """The factor to a channel's unit from MNE's, which are V, M and radians."""
    if channel.type == "phase":
        return DEGREES_PER_RADIAN
    return 1e6 if channel.unit else 1.0


def _trigger_events(values: np.ndarray) -> list[tuple[int, int]]:
    """The sample and code of each change to a non-zero code on the 16 bits of a trigger channel.

    Unconnected inputs may idle high, so bits that are set throughout are no part of any code.
    """
    codes = np.nan_to_num(values).astype(np.int64) & 0xFFFF
    codes &= ~np.bitwise_and.reduce(codes)
    changes = np.flatnonzero((codes != np.r_[0, codes[:-1]]) & (codes != 0))
    return list(zip(changes.tolist(), codes[changes].tolist(), strict=True))


def _take_annotation_near(time: float, annotation_times: list[float]) -> bool:
    """Remove one of the ascending ``annotation_times`` that is near ``time``, and tell whether there was one."""
    index = bisect_left(annotation_times, time - _SAME_EVENT_SECONDS)
    is_near = index < len(annotation_times) and annotation_times[index] <= time + _SAME_EVENT_SECONDS
    if is_near:
        del annotation_times[index]
    return is_near


def _trigger_channels(channels: list[Channel]) -> list[int]:
    indices = [index for index, channel in enumerate(channels) if channel.type == "trigger"]
    for index in indices:
        if channels[index].name in ("STI101", "STI 014"):  # Neuromag's summary channel repeats the single lines
            return [index]
    return indices


def _onsets(raw: Any) -> np.ndarray:
    """The annotations' onsets, in seconds from the first sample."""
    return np.asarray(raw.annotations.onset - raw.first_time)


def _markers(raw: Any, path: Path, channels: list[Channel]) -> Stream:
    """The annotations, and the events on trigger channels that no annotation repeats."""
    events = list(zip(_onsets(raw).tolist(), map(str, raw.annotations.description), strict=True))
    annotation_times = defaultdict(list)
    for time, label in events:
        annotation_times[label].append(time)
    for index in _trigger_channels(channels):
        levels = in_memory(stored_samples(raw, path, [index], [1.0]))[:, 0]
        for sample, code in _trigger_events(levels):
            time = sample / raw.info["sfreq"]
            if not _take_annotation_near(time, annotation_times[str(code)]):
                events.append((time, str(code)))
    events.sort()
    timestamps = np.array([time for time, _ in events])
    return Stream(text_stream("markers"), text_samples([label for _, label in events]), timestamps)


def _spans(raw: Any) -> list[tuple[str, float, float]]:
    """The label, onset and duration of each annotation that lasts."""
    annotations = zip(raw.annotations.description, _onsets(raw), raw.annotations.duration, strict=True)
    return [(str(label), float(onset), float(duration)) for label, onset, duration in annotations if duration > 0]


@contextmanager
def _collecting_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Keep MNE from printing, and yield a list that collects its warnings."""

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
    """A path to a BrainVision header that ends in lower-case .vhdr, on which MNE insists.

    Where letter case tells files apart, that is in a temporary folder of links, which lasts as long as ``stack``.
    """
    lower = path.with_suffix(".vhdr")
    if lower.exists() and lower.samefile(path):
        return lower
    folder = Path(stack.enter_context(TemporaryDirectory()))
    targets = {sibling.name: sibling for sibling in path.parent.iterdir()}
    targets[lower.name] = path
    for name, target in targets.items():
        (folder / name).symlink_to(target.absolute())
    return folder / lower.name


def _join_rows(raw: Any) -> list[int]:
    """The rows at which the file joins stretches that were not recorded in one piece."""
    is_join = [_JOIN_LABELS.match(label) is not None for label in raw.annotations.description]
    rows = np.rint(_onsets(raw)[is_join] * raw.info["sfreq"]).astype(int)
    return [row for row in np.unique(rows).tolist() if 0 < row < raw.n_times]


def is_export_mark(label: str, duration: float) -> bool:
    """Whether an annotation is one with which an export marks filler rows or a join, and so is not a marker."""
    return label == JOIN or (label in (DROPOUT, PADDING) and duration > 0)


def _remove_export_marks(raw: Any) -> np.ndarray:
    """Remove an export's marks from the annotations, and return a mask of the rows that were measured."""
    is_measured = np.ones(raw.n_times, bool)
    sfreq = raw.info["sfreq"]
    marks = []
    annotations = zip(raw.annotations.description, _onsets(raw), raw.annotations.duration, strict=True)
    for index, (label, onset, duration) in enumerate(annotations):
        if is_export_mark(label, duration):
            marks.append(index)
            is_measured[round(onset * sfreq) : round((onset + duration) * sfreq)] = False
    raw.annotations.delete(marks)
    return is_measured


def _optodes(raw: Any, channels: list[Channel]) -> dict[str, Position]:
    optodes: dict[str, Position] = {}
    for entry, channel in zip(raw.info["chs"], channels, strict=True):
        if channel.distance:
            source, detector = (entry["loc"][3:9].reshape(2, 3) * 1000.0).tolist()
            optodes[channel.source] = tuple(source)
            optodes[channel.detector] = tuple(detector)
    return optodes


def _applied_factor(raw: Any, reader: str, name: str) -> float:
    """What an electrode's numbers in the file were multiplied by. MNE takes a unit it does not know for volts."""
    if reader in ("gdf", "ant"):
        return 1.0
    declared = "V" if reader == "fif" else getattr(raw, "_orig_units", {}).get(name, "")
    return unit_factor("eeg", declared) or 1e6


def _open(path: Path, reader: str, stack: ExitStack) -> Any:
    """Open a file as an ``mne.io.Raw``, without loading its samples."""
    read = getattr(mne.io, f"read_raw_{reader}")
    if reader == "brainvision":
        with path.open("rb") as file:
            is_our_export = PLAIN_MARKERS.encode() in file.read(1 << 20)
        return read(_lower_case_header(path, stack), ignore_marker_types=is_our_export)
    if reader not in ("edf", "bdf"):
        return read(path)
    with path.open("rb") as file:
        actual = {b"\xffBIOSEMI": "bdf", b"0       ": "edf"}.get(file.read(8), reader)
    if actual != reader:  # MNE goes by the suffix, and would read 24-bit samples as 16-bit ones
        raise SourceError(f"'{path}' holds {actual.upper()} data. Give it the ending .{actual}.")
    try:
        return read(path)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
    warnings.warn("Its annotations are not UTF-8 and were read as Latin-1.", RuntimeWarning, stacklevel=1)
    return read(path, encoding="latin1")


def _start_time(raw: Any) -> datetime | None:
    """The measurement date. Most formats store the local time without its zone, which MNE labels as UTC."""
    started: datetime | None = raw.info["meas_date"]
    if started is None or (started.year, started.month, started.day) in _NO_DATES:
        return None
    with suppress(ValueError, OverflowError):
        zone = datetime.strptime(raw.info.get("utc_offset") or "", "%z").tzinfo
        return started.astimezone(zone)
    return started.astimezone(UTC)


def read_outline_through_mne(path: Path, reader: str) -> Recording:
    """Read when a file was begun, with ``mne.io.read_raw_<reader>``."""
    with _collecting_warnings(), ExitStack() as stack:
        return Recording(path, [], started=_start_time(_open(path, reader, stack)))


def _sampled_streams(
    raw: Any, path: Path, channels: list[Channel], is_measured: np.ndarray, join_rows: list[int]
) -> list[Stream]:
    """The measured rows as up to three streams: EEG, fNIRS and auxiliary."""
    sfreq = float(raw.info["sfreq"])
    rows = np.flatnonzero(is_measured)
    samples_at_joins = np.unique(np.searchsorted(rows, join_rows)).tolist()
    breaks = tuple(sample for sample in samples_at_joins if 0 < sample < len(rows))
    streams = []
    kinds: tuple[Kind, ...] = ("eeg", "fnirs", "aux")
    for kind in kinds:
        picks = [index for index, channel in enumerate(channels) if _stream_kind(channel) == kind]
        if not picks:
            continue
        picked = tuple(channels[index] for index in picks)
        factors = [_factor(channel) for channel in picked]
        samples = kept_rows(stored_samples(raw, path, picks, factors), true_spans(is_measured))
        if raw.preload:
            samples = in_memory(samples)
        info = StreamInfo(name=kind, kind=kind, sfreq=sfreq, channels=picked, dtype="float64")
        streams.append(Stream(info, samples, rows / sfreq, breaks=breaks))
    return streams


def read_through_mne(path: Path, reader: str) -> Recording:
    """Read a file with ``mne.io.read_raw_<reader>``. MNE's warnings become notes.

    The samples of a long file may stay in it, as ``StoredRows``.
    """
    with _collecting_warnings() as caught, ExitStack() as stack:
        raw = _open(path, reader, stack)
        check_size(path, 8 * raw.n_times * raw.info["nchan"])
        if can_stay_in_file(raw, path, reader):
            raw.get_data(start=raw.n_times - 1)  # fails if the file is cut short
        else:
            raw.load_data()
    notes = []
    for warning in caught:
        message = " ".join(str(warning.message).split())
        if issubclass(warning.category, RuntimeWarning) and not _HARMLESS_WARNINGS.search(message):
            notes.append(message)
    channels = _channels(raw, notes)
    join_rows = _join_rows(raw)  # before an export's marks of them are removed
    is_measured = _remove_export_marks(raw)
    streams = _sampled_streams(raw, path, channels, is_measured, join_rows)
    if streams and streams[0].info.kind == "eeg":
        streams[0].read_as = _applied_factor(raw, reader, streams[0].info.channels[0].name)
    markers = _markers(raw, path, channels)
    if len(markers.timestamps):
        streams.append(markers)
    optodes = _optodes(raw, channels)
    return Recording(path, streams, notes, spans=_spans(raw), optodes=optodes, started=_start_time(raw))
