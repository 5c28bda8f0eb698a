"""Writing EDF+ files, which have 16 bits a sample, records of equal length, and a header of short ASCII fields."""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from drivers.channels.labels import electrode_type
from drivers.core.errors import SourceError
from drivers.core.stream import ELECTRODE_TYPES, HAEMOGLOBIN_TYPES, Channel
from drivers.export.bridging import BridgedChannels
from drivers.export.edf_file import LONGEST_PATIENT_CODE, EdfWriter
from drivers.export.signal import NOT_FINITE, PADDING, Event, Signal, short_list
from drivers.export.text import CONTROLS, NOT_ASCII, escaped, fit_code, fit_labels, fit_names

_N_STEPS = 65535  # between the lowest and the highest 16-bit value
_LARGEST_VALUE = 9_999_999  # with its sign, in a field of eight characters
_COARSE_MICROVOLTS = 0.1  # a larger step gets a note
_LONGEST_LABEL = 512  # every record gets the room that the fullest one needs
_LONGEST_NAME = 16
_BLOCK_VALUES = 1 << 19  # quantised at a time, rounded to whole records
_FORBIDDEN_IN_LABELS = rf"{CONTROLS}|@(?=@)"  # to MNE, what follows @@ is a channel
_FORBIDDEN_IN_NAMES = rf"{NOT_ASCII}|^ |(?<=^[EB]DF) (?=Annotations)"


class _Scale(NamedTuple):
    """How one channel's values are fitted into 16 bits."""

    name: str
    unit: str
    exponent: int  # of the power of ten that the values are divided by
    physical_range: tuple[float, float]  # of the values after that
    is_electrode: bool

    def quantised(self, values: np.ndarray, sfreq: float) -> edfio.EdfSignal:
        """An EDF signal of ``values`` (n_rows,) that have been divided already."""
        return edfio.EdfSignal(
            values, sfreq, label=self.name, physical_dimension=self.unit[:8], physical_range=self.physical_range
        )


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
            zeros = np.broadcast_to(np.int16(0), n_padded_rows)  # which take no memory
            trial = edfio.EdfSignal.from_digital(zeros, size / duration)
            edfio.Edf([trial], data_record_duration=duration)
            return size, duration
    raise SourceError(f"EDF cannot hold a rate of {sfreq:g} Hz. Export to FIF.")


def _typed_name(channel: Channel) -> str:
    """A channel's name, with its type in front if it would pass for EEG. EDF has no channel types."""
    if channel.type == "eeg" or channel.source or electrode_type(channel.name) == channel.type:
        return channel.name
    prefix = channel.type.upper() if channel.type in ("eog", "ecg", "emg") else "AUX"
    return f"{prefix} {channel.name}"


def _scale_exponent(largest: float, is_electrode: bool) -> int:
    """The power of ten, a multiple of 3, by which values up to ``largest`` have to be divided to fit the header."""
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


def _physical_range(low: float, high: float, is_whole: bool) -> tuple[float, float]:
    if is_whole and high - low < _N_STEPS - 1:  # whole numbers stay exact
        low = -32768 if low >= -32768 and high <= 32767 else round(low) - 1
        return low, low + _N_STEPS
    # Three decimals keep Python from writing an exponent.
    return math.floor(low * 1000 - 0.5) / 1000, math.ceil(high * 1000 + 0.5) / 1000


def _are_whole(bridged: BridgedChannels, divisors: np.ndarray) -> np.ndarray:
    """For each channel, whether all its values are whole numbers once they are divided by its divisor."""
    are_whole = np.ones(len(divisors), bool)
    is_constant = bridged.lowest == bridged.highest
    for values in bridged:
        divided = values[are_whole] / divisors[are_whole, None]
        are_whole[are_whole] = np.abs(divided - np.rint(divided)).max(axis=1) < 1e-9
        if is_constant[are_whole].all():  # further blocks can change nothing
            break
    return are_whole


def _scales(channels: list[Channel], bridged: BridgedChannels, notes: list[str]) -> list[_Scale]:
    """Choose each channel's name, unit and range, and note the names that change."""
    prefixed = [_typed_name(channel) for channel in channels if _typed_name(channel) != channel.name]
    if prefixed:
        notes.append(f"EDF has no channel types, so some names begin with theirs: {short_list(prefixed)}.")
    names = fit_names([_typed_name(channel) for channel in channels], _FORBIDDEN_IN_NAMES, notes, _LONGEST_NAME)
    are_electrodes = [channel.type in ELECTRODE_TYPES for channel in channels]
    largest = np.maximum(-bridged.lowest, bridged.highest).tolist()
    exponents = list(map(_scale_exponent, largest, are_electrodes))
    divisors = np.array([10.0**exponent for exponent in exponents])
    are_whole = _are_whole(bridged, divisors)
    scales = []
    for index, channel in enumerate(channels):
        low = float(bridged.lowest[index] / divisors[index])
        high = float(bridged.highest[index] / divisors[index])
        physical_range = _physical_range(low, high, are_whole[index])
        unit = _unit(channel, exponents[index])
        scales.append(_Scale(names[index], unit, exponents[index], physical_range, are_electrodes[index]))
    return scales


def _write_records(
    writer: EdfWriter, bridged: BridgedChannels, scales: list[_Scale], sfreq: float, record_rows: int
) -> dict[str, float]:
    """Quantise and write all values, with the last one filling the last record.

    Returns the step in µV of each electrode that is rounded coarsely, by its name.
    """
    coarse_steps = {}
    for block in bridged:
        padded = np.pad(block, ((0, 0), (0, -block.shape[1] % record_rows)), "edge")
        digital = np.empty(padded.shape, np.int16)
        for index, (scale, values) in enumerate(zip(scales, padded, strict=True)):
            if scale.exponent:
                values /= 10.0**scale.exponent
            edf_signal = scale.quantised(values, sfreq)
            digital[index] = edf_signal.digital
            step = (edf_signal.physical_max - edf_signal.physical_min) / _N_STEPS * 10.0**scale.exponent
            if scale.is_electrode and step > _COARSE_MICROVOLTS and np.abs(edf_signal.data - values).max() > 1e-6:
                coarse_steps[scale.name] = step
        writer.write(digital)
    return coarse_steps


def _note_rounding(scales: list[_Scale], coarse_steps: dict[str, float], notes: list[str]) -> None:
    if coarse_steps:
        coarse = [scale.name for scale in scales if scale.name in coarse_steps]
        coarsest_first = sorted(coarse, key=lambda name: -coarse_steps[name])
        notes.append(
            f"EDF's 16 bits round {short_list(coarsest_first)} to steps of up to {max(coarse_steps.values()):.3g} µV. "
            "FIF and BIDS are finer."
        )
    rescaled = [f"{scale.name} in {scale.unit}" for scale in scales if scale.exponent]
    if rescaled:
        notes.append(f"To fit EDF's header, some channels are in other units: {short_list(rescaled)}.")


def _bridging_events(channels: list[Channel], bridged: BridgedChannels, sfreq: float, notes: list[str]) -> list[Event]:
    """The events that mark where values that EDF cannot hold are replaced."""
    empty = [channels[index].name for index in np.flatnonzero(bridged.is_empty)]
    if empty:
        notes.append(f"EDF has no NaN, so channels without any number are 0: {short_list(empty)}.")
    names = [channels[index].name for index in np.flatnonzero(bridged.is_bridged)]
    if names:
        notes.append(
            f"EDF has no NaN, so those of {short_list(names)} are bridged by straight lines, marked {NOT_FINITE}."
        )
    return [Event(start / sfreq, stop / sfreq - start / sfreq, NOT_FINITE) for start, stop in bridged.bridged_spans()]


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
    channels = [signal.channels[index] for index in picks]
    records_per_block = max(_BLOCK_VALUES // (len(signal.channels) * record_rows), 1)
    bridged = BridgedChannels(signal, picks, records_per_block * record_rows)
    events += _bridging_events(channels, bridged, signal.sfreq, notes)
    if n_padding:
        events.append(Event(signal.n_rows / signal.sfreq, n_padding / signal.sfreq, PADDING))
        notes.append(f"The last value fills {n_padding / sfreq:.3g} s of EDF's last record, which is marked {PADDING}.")
    stretch = signal.sfreq / sfreq  # keeps each event on its sample at the file's rate
    annotations = [
        edfio.EdfAnnotation(event.onset * stretch, event.duration * stretch, event.label) for event in events
    ]
    scales = _scales(channels, bridged, notes)
    one_record = [scale.quantised(np.full(record_rows, scale.physical_range[0], float), sfreq) for scale in scales]
    n_records = (signal.n_rows + n_padding) // record_rows
    code = signal.participant and fit_code(signal.participant, NOT_ASCII, notes, LONGEST_PATIENT_CODE)
    with path.open("wb") as file:
        writer = EdfWriter(file, one_record, annotations, n_records, record_seconds, code)
        coarse_steps = _write_records(writer, bridged, scales, sfreq, record_rows)
    _note_rounding(scales, coarse_steps, notes)
