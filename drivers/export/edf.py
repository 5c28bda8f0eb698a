"""EDF+: 16 bits a sample, in records of equal length, with a header of short ASCII fields."""

import math
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np

from drivers.channels.labels import electrode_type
from drivers.core.errors import SourceError
from drivers.core.stream import ELECTRODE_TYPES, Channel
from drivers.export.signal import NOT_FINITE, PADDING, Event, Signal, some
from drivers.export.text import CONTROLS, NOT_ASCII, escaped, fit_labels, fit_names

_STEPS = 65535
_LARGEST = 9_999_999  # with its sign, in a field of eight characters
_COARSE = 0.1  # µV
_LONGEST_LABEL = 512  # every record gets the room that the fullest one needs
_UNFIT_LABEL = rf"{CONTROLS}|@(?=@)"  # to MNE, what follows @@ is a channel
_UNFIT_NAME = rf"{NOT_ASCII}|^ |(?<=^[EB]DF) (?=Annotations)"


def _record(sfreq: float, n_rows: int) -> tuple[int, float]:
    """The rows and the seconds of the shortest record, from about 1 s on, whose rate comes closest."""
    first = max(round(sfreq), 1)
    counts = {*range(first, first + min(9 * first, 2000)), *(round(sfreq * n) or 1 for n in range(1, 11))}
    records = [(count, float(f"{count / sfreq:.7f}"[:8])) for count in counts]
    for count, seconds in sorted(records, key=lambda r: (max(abs(r[0] / r[1] / sfreq - 1), 1e-9), r[0])):
        with suppress(ValueError):  # edfio's test for whole records fails on some rounding errors
            trial = edfio.EdfSignal.from_digital(np.zeros(n_rows + -n_rows % count, np.int16), count / seconds)
            edfio.Edf([trial], data_record_duration=seconds)
            return count, seconds
    raise SourceError(f"EDF cannot hold a rate of {sfreq:g} Hz. Export to FIF.")


def _label(channel: Channel) -> str:
    """EDF has no types, so a name that would pass for EEG gets its type in front."""
    if channel.type == "eeg" or channel.source or electrode_type(channel.name) == channel.type:
        return channel.name
    return f"{channel.type.upper() if channel.type in ('eog', 'ecg', 'emg') else 'AUX'} {channel.name}"


def _bridge(values: np.ndarray) -> np.ndarray:
    """Draw straight lines, in place, over what is no number or is beyond all measure, and tell where."""
    lacking = ~(np.abs(values) < 1e30)
    if lacking.all():
        values[:] = 0
    elif lacking.any():
        values[lacking] = np.interp(np.flatnonzero(lacking), np.flatnonzero(~lacking), values[~lacking])
    return np.asarray(lacking)


def _power(values: np.ndarray, is_electrode: bool) -> int:
    """Of ten, by which values have to be divided for their range to fit the header."""
    size = float(np.abs(values).max())
    if size >= _LARGEST - _STEPS:
        return 3 * math.ceil(math.log10(size / 1e6) / 3)
    return 3 * math.floor(math.log10(size) / 3) if 0 < size < 1e-3 and not is_electrode else 0


def _range(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    if high - low < _STEPS - 1 and np.abs(values - np.rint(values)).max() < 1e-9:  # whole numbers stay exact
        low = -32768 if low >= -32768 and high <= 32767 else round(low) - 1
        return low, low + _STEPS
    # Three decimals keep Python from writing an exponent.
    return math.floor(low * 1000 - 0.5) / 1000, math.ceil(high * 1000 + 0.5) / 1000


def _signals(signal: Signal, picks: list[int], sfreq: float, n_more: int, notes: list[str]) -> list[edfio.EdfSignal]:
    channels = [signal.channels[at] for at in picks]
    if marked := [_label(channel) for channel in channels if _label(channel) != channel.name]:
        notes.append(f"EDF has no channel types, so some names begin with theirs: {some(marked)}.")
    written, scaled, steps = [], [], {}
    for at, label in zip(picks, fit_names(list(map(_label, channels)), _UNFIT_NAME, notes, 16), strict=True):
        channel, values = signal.channels[at], np.pad(signal.values[at], (0, n_more), "edge")
        is_electrode = channel.type in ELECTRODE_TYPES
        unit = "uV" if is_electrode else "uM" if channel.type in ("hbo", "hbr") else channel.unit
        unit = escaped(unit.replace("µ", "u"), NOT_ASCII) if unit else ""
        if power := _power(values, is_electrode):
            values /= 10.0**power
            unit = {3: "mV", 6: "V"}.get(power, f"1e{power}uV") if is_electrode else f"1e{power}{unit}"
            scaled.append(f"{label} in {unit}")
        one = edfio.EdfSignal(values, sfreq, label=label, physical_dimension=unit[:8], physical_range=_range(values))
        written.append(one)
        if is_electrode and np.abs(one.data - values).max() > 1e-6:
            steps[label] = (one.physical_max - one.physical_min) / _STEPS * 10.0**power
    if coarse := sorted((name for name in steps if steps[name] > _COARSE), key=lambda name: -steps[name]):
        notes.append(
            f"EDF's 16 bits round {some(coarse)} to steps of up to {steps[coarse[0]]:.3g} µV. FIF and BIDS are finer."
        )
    if scaled:
        notes.append(f"To fit EDF's header, some channels are in other units: {some(scaled)}.")
    return written


def _mend(signal: Signal, picks: list[int], notes: list[str]) -> list[Event]:
    anywhere, bridged, empty = np.zeros(signal.n_rows, bool), [], []
    for at in picks:
        if (lacking := _bridge(signal.values[at])).all():
            empty.append(signal.channels[at].name)
        elif lacking.any():
            bridged.append(signal.channels[at].name)
            anywhere |= lacking
    if empty:
        notes.append(f"EDF has no NaN, so channels without any number are 0: {some(empty)}.")
    if bridged:
        notes.append(f"EDF has no NaN, so those of {some(bridged)} are bridged by straight lines, marked {NOT_FINITE}.")
    edges = np.flatnonzero(np.diff(anywhere, prepend=False, append=False)).reshape(-1, 2) / signal.sfreq
    return [Event(start, stop - start, NOT_FINITE) for start, stop in edges.tolist()]


def write_edf(path: Path, signal: Signal, notes: list[str]) -> None:
    picks = [at for at, channel in enumerate(signal.channels) if channel.type != "trigger"]
    if not picks:
        raise SourceError("The stream has only trigger channels, whose codes EDF would round. Export to FIF.")
    if lines := [channel.name for channel in signal.channels if channel.type == "trigger"]:
        notes.append(f"Trigger channels are left out, since EDF would round their codes: {some(lines)}.")
    if signal.kind == "fnirs":
        notes.append("EDF rounds fNIRS to 16 bits and drops its distances, and readers take it for EEG. Prefer SNIRF.")
    if signal.bads:
        notes.append(f"EDF cannot mark channels as bad: {some([signal.channels[at].name for at in signal.bads])}.")
    count, seconds = _record(signal.sfreq, signal.n_rows)
    sfreq, n_more = count / seconds, -signal.n_rows % count
    events = fit_labels(signal.events, _UNFIT_LABEL, notes, _LONGEST_LABEL) + _mend(signal, picks, notes)
    if n_more:
        events.append(Event(signal.n_rows / signal.sfreq, n_more / signal.sfreq, PADDING))
        notes.append(f"The last value fills {n_more / sfreq:.3g} s of EDF's last record, which is marked {PADDING}.")
    pace = signal.sfreq / sfreq
    annotations = [edfio.EdfAnnotation(e.onset * pace, e.duration * pace, e.label) for e in events]
    signals = _signals(signal, picks, sfreq, n_more, notes)
    edfio.Edf(signals, data_record_duration=seconds, annotations=annotations).write(path)
