"""Writing EDF+ files, which have 16 bits a sample, records of equal length, and a header of short ASCII fields."""

import math
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np

from drivers.channels.labels import electrode_type
from drivers.core.errors import SourceError
from drivers.core.stream import ELECTRODE_TYPES, HAEMOGLOBIN_TYPES, Channel
from drivers.export.signal import NOT_FINITE, PADDING, Event, Signal, short_list
from drivers.export.text import CONTROLS, NOT_ASCII, escaped, fit_labels, fit_names

_N_STEPS = 65535  # between the lowest and the highest 16-bit value
_LARGEST_VALUE = 9_999_999  # with its sign, in a field of eight characters
_COARSE_MICROVOLTS = 0.1  # a larger step gets a note
_LONGEST_LABEL = 512  # every record gets the room that the fullest one needs
_LONGEST_NAME = 16
_FORBIDDEN_IN_LABELS = rf"{CONTROLS}|@(?=@)"  # to MNE, what follows @@ is a channel
_FORBIDDEN_IN_NAMES = rf"{NOT_ASCII}|^ |(?<=^[EB]DF) (?=Annotations)"


def _record_size(sfreq: float, n_rows: int) -> tuple[int, float]:
    """Choose the rows and the seconds of a data record.

    The duration has to fit eight characters. Of the records from about 1 s on whose rate then comes closest to
    ``sfreq``, the shortest is taken.
    """
    shortest = max(round(sfreq), 1)
    sizes = set(range(shortest, shortest + min(9 * shortest, 2000)))
    sizes.update(round(sfreq * seconds) or 1 for seconds in range(1, 11))
    candidates = []
    for size in sizes:
        duration = float(f"{size / sfreq:.7f}"[:8])
        rate_error = max(abs(size / duration / sfreq - 1), 1e-9)
        candidates.append((rate_error, size, duration))
    for _, size, duration in sorted(candidates):
        with suppress(ValueError):  # edfio's test for whole records fails on some rounding errors
            n_padded_rows = n_rows + -n_rows % size
            trial = edfio.EdfSignal.from_digital(np.zeros(n_padded_rows, np.int16), size / duration)
            edfio.Edf([trial], data_record_duration=duration)
            return size, duration
    raise SourceError(f"EDF cannot hold a rate of {sfreq:g} Hz. Export to FIF.")


def _typed_name(channel: Channel) -> str:
    """A channel's name, with its type in front if it would pass for EEG. EDF has no channel types."""
    if channel.type == "eeg" or channel.source or electrode_type(channel.name) == channel.type:
        return channel.name
    prefix = channel.type.upper() if channel.type in ("eog", "ecg", "emg") else "AUX"
    return f"{prefix} {channel.name}"


def _interpolate_invalid(values: np.ndarray) -> np.ndarray:
    """Draw straight lines, in place, over values that are NaN or absurdly large, and return a mask of those."""
    is_invalid = ~(np.abs(values) < 1e30)
    if is_invalid.all():
        values[:] = 0
    elif is_invalid.any():
        values[is_invalid] = np.interp(np.flatnonzero(is_invalid), np.flatnonzero(~is_invalid), values[~is_invalid])
    return np.asarray(is_invalid)


def _scale_exponent(values: np.ndarray, is_electrode: bool) -> int:
    """The power of ten, a multiple of 3, by which values have to be divided for their range to fit the header."""
    largest = float(np.abs(values).max())
    if largest >= _LARGEST_VALUE - _N_STEPS:
        return 3 * math.ceil(math.log10(largest / 1e6) / 3)
    if 0 < largest < 1e-3 and not is_electrode:
        return 3 * math.floor(math.log10(largest) / 3)
    return 0


def _unit(channel: Channel, exponent: int) -> str:
    """The unit of a channel's values once they are divided by ten to the ``exponent``."""
    if channel.type in ELECTRODE_TYPES:
        return {0: "uV", 3: "mV", 6: "V"}.get(exponent, f"1e{exponent}uV")
    unit = ""
    if channel.type in HAEMOGLOBIN_TYPES:
        unit = "uM"
    elif channel.unit:
        unit = escaped(channel.unit.replace("µ", "u"), NOT_ASCII)
    return f"1e{exponent}{unit}" if exponent else unit


def _physical_range(values: np.ndarray) -> tuple[float, float]:
    low = float(values.min())
    high = float(values.max())
    if high - low < _N_STEPS - 1 and np.abs(values - np.rint(values)).max() < 1e-9:  # whole numbers stay exact
        low = -32768 if low >= -32768 and high <= 32767 else round(low) - 1
        return low, low + _N_STEPS
    # Three decimals keep Python from writing an exponent.
    return math.floor(low * 1000 - 0.5) / 1000, math.ceil(high * 1000 + 0.5) / 1000


def _edf_signals(
    signal: Signal, picks: list[int], sfreq: float, n_padding: int, notes: list[str]
) -> list[edfio.EdfSignal]:
    """Quantise the picked channels, each padded with its last value, and note what that changes."""
    channels = [signal.channels[index] for index in picks]
    prefixed = [_typed_name(channel) for channel in channels if _typed_name(channel) != channel.name]
    if prefixed:
        notes.append(f"EDF has no channel types, so some names begin with theirs: {short_list(prefixed)}.")
    names = fit_names([_typed_name(channel) for channel in channels], _FORBIDDEN_IN_NAMES, notes, _LONGEST_NAME)
    edf_signals = []
    rescaled = []
    coarse_steps = {}  # µV, by name
    for index, channel, name in zip(picks, channels, names, strict=True):
        values = np.pad(signal.values[index], (0, n_padding), "edge")
        is_electrode = channel.type in ELECTRODE_TYPES
        exponent = _scale_exponent(values, is_electrode)
        unit = _unit(channel, exponent)
        if exponent:
            values /= 10.0**exponent
            rescaled.append(f"{name} in {unit}")
        edf_signal = edfio.EdfSignal(
            values, sfreq, label=name, physical_dimension=unit[:8], physical_range=_physical_range(values)
        )
        edf_signals.append(edf_signal)
        if is_electrode and np.abs(edf_signal.data - values).max() > 1e-6:
            step = (edf_signal.physical_max - edf_signal.physical_min) / _N_STEPS * 10.0**exponent
            if step > _COARSE_MICROVOLTS:
                coarse_steps[name] = step
    if coarse_steps:
        coarsest_first = sorted(coarse_steps, key=lambda name: -coarse_steps[name])
        notes.append(
            f"EDF's 16 bits round {short_list(coarsest_first)} to steps of up to {max(coarse_steps.values()):.3g} µV. "
            "FIF and BIDS are finer."
        )
    if rescaled:
        notes.append(f"To fit EDF's header, some channels are in other units: {short_list(rescaled)}.")
    return edf_signals


def _replace_invalid(signal: Signal, picks: list[int], notes: list[str]) -> list[Event]:
    """Replace the values that EDF cannot hold, in place, and return events that mark where they were."""
    is_bridged = np.zeros(signal.n_rows, bool)
    bridged = []
    empty = []
    for index in picks:
        is_invalid = _interpolate_invalid(signal.values[index])
        if is_invalid.all():
            empty.append(signal.channels[index].name)
        elif is_invalid.any():
            bridged.append(signal.channels[index].name)
            is_bridged |= is_invalid
    if empty:
        notes.append(f"EDF has no NaN, so channels without any number are 0: {short_list(empty)}.")
    if bridged:
        notes.append(
            f"EDF has no NaN, so those of {short_list(bridged)} are bridged by straight lines, marked {NOT_FINITE}."
        )
    edges = np.flatnonzero(np.diff(is_bridged, prepend=False, append=False)).reshape(-1, 2) / signal.sfreq
    return [Event(start, stop - start, NOT_FINITE) for start, stop in edges.tolist()]


def write_edf(path: Path, signal: Signal, notes: list[str]) -> None:
    """Write a signal as EDF+, without its trigger channels. ``notes`` gains whatever the format loses or changes."""
    picks = [index for index, channel in enumerate(signal.channels) if channel.type != "trigger"]
    if not picks:
        raise SourceError("The stream has only trigger channels, whose codes EDF would round. Export to FIF.")
    triggers = [channel.name for channel in signal.channels if channel.type == "trigger"]
    if triggers:
        notes.append(f"Trigger channels are left out, since EDF would round their codes: {short_list(triggers)}.")
    if signal.kind == "fnirs":
        notes.append("EDF rounds fNIRS to 16 bits and drops its distances, and readers take it for EEG. Prefer SNIRF.")
    if signal.bads:
        bad_names = [signal.channels[index].name for index in signal.bads]
        notes.append(f"EDF cannot mark channels as bad: {short_list(bad_names)}.")
    record_rows, record_seconds = _record_size(signal.sfreq, signal.n_rows)
    sfreq = record_rows / record_seconds
    n_padding = -signal.n_rows % record_rows
    events = fit_labels(signal.events, _FORBIDDEN_IN_LABELS, notes, _LONGEST_LABEL)
    events += _replace_invalid(signal, picks, notes)
    if n_padding:
        events.append(Event(signal.n_rows / signal.sfreq, n_padding / signal.sfreq, PADDING))
        notes.append(f"The last value fills {n_padding / sfreq:.3g} s of EDF's last record, which is marked {PADDING}.")
    stretch = signal.sfreq / sfreq  # keeps each event on its sample at the file's rate
    annotations = [
        edfio.EdfAnnotation(event.onset * stretch, event.duration * stretch, event.label) for event in events
    ]
    edf_signals = _edf_signals(signal, picks, sfreq, n_padding, notes)
    edfio.Edf(edf_signals, data_record_duration=record_seconds, annotations=annotations).write(path)
