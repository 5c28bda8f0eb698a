"""The channels that several recordings share, and a fitter over them."""

from collections.abc import Sequence

import numpy as np

from bci.errors import InputError
from bci.inputs import RATE_TOLERANCE, TITLES, columns_by_key, listing
from decoders.fit_eeg import EegFitter
from decoders.fit_fnirs import FnirsFitter
from decoders.probe import Pair
from decoders.settings import Settings
from decoders.training import Fitter
from decoders.trials import Signal, Trials
from drivers.labels import channel_key
from drivers.recording import Stream
from drivers.stream import Channel, StreamInfo

_MEASURES = (("intensity",), ("od",), ("hbo", "hbr"))  # the rawest that all recordings have is used


def _shared(streams: Sequence[Stream], types: tuple[str, ...], notes: list[str]) -> list[Channel]:
    columns = [columns_by_key(stream.info, types) for stream in streams]
    keys = [key for key in columns[0] if all(key in others for others in columns)]
    if keys and (partial := sorted({key for others in columns for key in others} - set(keys))):
        notes.append(f"Left out because not every file has them: {listing(partial)}.")
    return [streams[0].info.channels[columns[0][key]] for key in keys]


def _signals(streams: Sequence[Stream], channels: Sequence[Channel]) -> list[Signal]:
    signals = []
    for stream in streams:
        columns = columns_by_key(stream.info, list({channel.type for channel in channels}))
        picks = np.array([columns[channel_key(channel.name)] for channel in channels])
        samples = stream.samples
        if stream.breaks:  # the fitters leave out a trial with a hole in it
            samples = samples.copy()
            samples[list(stream.breaks)] = np.nan
        signals.append(Signal(samples, stream.stamps, picks))
    return signals


def _whole_pairs(channels: list[Channel], notes: list[str]) -> list[list[Channel]]:
    """Group by pair, whatever the order of the columns, and keep the pairs that have every input."""
    groups: dict[str, list[Channel]] = {}
    for channel in sorted(channels, key=lambda channel: (channel.wavelength or 0, channel.type)):
        groups.setdefault(channel.pair, []).append(channel)
    size = max(2, *map(len, groups.values()))
    whole = [group for group in groups.values() if len(group) == size]
    if not whole:
        raise InputError("No fNIRS pair has two wavelengths, or both HbO and HbR. Check the file or --montage.")
    if partial := [name for name, group in groups.items() if len(group) < size]:
        notes.append(f"Left out for lack of a wavelength: {listing(partial)}.")
    return whole


def _pair(group: Sequence[Channel]) -> Pair:
    return Pair(
        source=group[0].source,
        detector=group[0].detector,
        wavelengths=tuple(channel.wavelength for channel in group if channel.wavelength),
        distance=group[0].distance,
        position=group[0].position,
    )


def probe_of(info: StreamInfo) -> tuple[list[Pair], list[list[Channel]]]:
    """One stream's whole pairs, and the channels of each."""
    measures = ([channel for channel in info.channels if channel.type in types] for types in _MEASURES)
    if not (channels := next(filter(None, measures), None)):
        raise InputError(f"Stream '{info.name}' has no optical channel. Describe it with --montage FILE.")
    groups = _whole_pairs(channels, [])
    return [*map(_pair, groups)], groups


def make_fitter(
    modality: str,
    streams: Sequence[Stream],
    files: Sequence[str],
    trials: Trials,
    settings: Settings,
    notes: list[str],
) -> Fitter:
    """``streams`` holds that modality's stream of each of the ``files``."""
    sfreq = streams[0].info.sfreq
    for stream, file in zip(streams, files, strict=True):
        if abs(stream.info.sfreq / sfreq - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{TITLES[modality]} runs at {sfreq:g} Hz in '{files[0]}' but at {stream.info.sfreq:g} Hz in "
                f"'{file}'. Use files of one rate."
            )
    choices = (("eeg",),) if modality == "eeg" else _MEASURES
    channels = next(filter(None, (_shared(streams, types, notes) for types in choices)), None)
    if channels is None:
        raise InputError(
            f"No {TITLES[modality]} channel is in all of {listing(files)}. Name the channels with --montage FILE."
        )
    if modality == "eeg":
        return EegFitter(_signals(streams, channels), sfreq, [c.name for c in channels], trials, settings)
    groups = _whole_pairs(channels, notes)
    channels = [channel for group in groups for channel in group]
    pairs = [*map(_pair, groups)]
    names, raw_light = [channel.name for channel in channels], channels[0].type == "intensity"
    return FnirsFitter(_signals(streams, channels), sfreq, names, trials, settings, pairs, raw_light)
