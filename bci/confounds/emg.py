"""Finding a recording's EMG channels, and measuring their activity in each trial."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci.engine.stream_selection import is_emg
from decoders.core.hops import HUGE
from decoders.core.trials import sample_indices
from decoders.stats.trial_features import Window
from drivers.channels.labels import electrode_type
from drivers.channels.lsl_xml import parse_xml, read_listing
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream
from drivers.core.stream import Channel, StreamInfo

_LOWEST_HZ = 20.0  # below this are the brain's rhythms, the heart and moving cables
_LEAST_RAW_SFREQ = 80.0  # a slower channel is taken for an envelope
_MAINS_HZ = (50, 60)
_MAINS_WIDTH = 3.0  # Hz to each side of a harmonic
_FRAME_SECONDS = 0.5  # a whole number of cycles of either mains, so that its hum stays in three bins
_LEAST_COVERED = 0.8  # the share of a trial's time that has to have samples
_LEAST_SAMPLES = 4


def _names_emg(text: str) -> bool:
    return "EMG" in text.upper() and "EEG" not in text.upper()


def _is_emg_stream(info: StreamInfo) -> bool:
    """Whether a stream's name, or the type that its sender gave it, says EMG."""
    sent_type = ""
    with suppress(SourceError):
        sent_type = read_listing(parse_xml(info.origin)).type
    return _names_emg(info.name) or _names_emg(sent_type)


def _may_be_emg(channel: Channel) -> bool:
    """Whether neither a channel's type nor its name says that it is something else."""
    return channel.type in ("eeg", "exg", "misc") and electrode_type(channel.name) in ("eeg", "exg")


def emg_channels(recording: Recording, decoded: Collection[int]) -> Iterator[tuple[str, Stream, int]]:
    """The name, stream and column of each EMG channel. ``decoded`` holds the indices of the decoder's streams.

    A channel counts by its type or its name, and in a stream that is not decoded also by that stream's.
    """
    names: set[str] = set()
    for index, stream in enumerate(recording.streams):
        if stream.info.dtype == "object":
            continue
        in_emg_stream = index not in decoded and _is_emg_stream(stream.info)
        for column, channel in enumerate(stream.info.channels):
            if is_emg(channel) or (in_emg_stream and _may_be_emg(channel)):
                name = channel.name
                if name in names:
                    name = f"{name} ({stream.info.name}, column {column + 1})"
                names.add(name)
                yield name, stream, column


def _power_over_time(samples: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power in each of a trial's overlapping frames, and the times of their middles.

    Of a raw signal it is the power that is neither slow nor mains hum.
    """
    sfreq = (len(times) - 1) / (times[-1] - times[0])
    length = min(max(round(_FRAME_SECONDS * sfreq), 1), len(samples))
    step = max(length // 4, 1)
    frames = sliding_window_view(samples - np.median(samples), length)[::step]
    middles = times[length // 2 :: step][: len(frames)]
    if sfreq < _LEAST_RAW_SFREQ:
        return (frames**2).mean(axis=1), middles
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    passes = freqs >= _LOWEST_HZ
    for mains_hz in _MAINS_HZ:
        passes &= np.abs(freqs - mains_hz * np.round(freqs / mains_hz)) > _MAINS_WIDTH
    spectra = np.fft.rfft(frames * np.hanning(length + 1)[:-1])
    return (np.abs(spectra[:, passes]) ** 2).sum(axis=1) / length**2, middles


def _measures(samples: np.ndarray, times: np.ndarray, windows: Sequence[Window]) -> list[float]:
    """A trial's power in each window, its highest power in a frame, and its mean. ``times`` count from the cue."""
    power, middles = _power_over_time(samples, times)
    in_windows = [power[(middles >= start) & (middles < end)] for start, end in windows]
    return [*(part.mean() if len(part) else np.nan for part in in_windows), power.max(), samples.mean()]


def activity_of(stream: Stream, column: int, onsets: np.ndarray, windows: Sequence[Window]) -> np.ndarray:
    """A channel's measures in each trial (n_trials, n_windows + 2), which are NaN where it lacks samples.

    They are its power in each window, its highest power in half a second from the cue to the end of the last
    window, and its mean over that time. The powers of a flat trial are 0. The mean is for an envelope, and is 0 for
    a fast channel that goes below 0, as raw EMG does.
    """
    end = max(end for _, end in windows)
    values = stream.samples[:, column]
    measures = np.full((len(onsets), len(windows) + 2), np.nan)
    firsts = sample_indices(stream.timestamps, onsets)
    stops = sample_indices(stream.timestamps, onsets + end)
    for trial, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
        samples = values[first:stop].astype(np.float64)
        times = stream.timestamps[first:stop] - onsets[trial]
        n_needed = max(_LEAST_COVERED * end * stream.info.sfreq - 1, _LEAST_SAMPLES)
        if len(samples) >= n_needed and times[-1] > times[0] and (np.abs(samples) < HUGE).all():
            measures[trial] = _measures(samples, times, windows)
    if stream.info.sfreq >= _LEAST_RAW_SFREQ and (values < 0).any():
        measures[:, -1] *= 0
    return measures
