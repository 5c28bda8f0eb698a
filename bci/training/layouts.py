"""The channels that several recordings share, and a fitter over them."""

from collections.abc import Sequence

import numpy as np

from bci.engine.aux_join import aux_columns
from bci.engine.stream_selection import RATE_TOLERANCE, columns_by_key, electrode_columns
from bci.errors import InputError
from bci.printable import listing
from bci.sensors.probe import OPTICAL_MEASURES, pair_of, probe_of, whole_pairs
from decoders.core.fitter import Fitter
from decoders.core.settings import Settings
from decoders.core.trials import Signal, Trials
from decoders.eeg.fit import VarianceFitter
from decoders.eeg.reference import Cap, check_names, derive
from decoders.eeg.riemann.fit import TangentFitter
from decoders.eeg.riemann.prior import PriorFitter, check_overlap
from decoders.eeg.trials import check_rate
from decoders.fnirs.fit import FnirsFitter, require_sources
from decoders.model import Branch
from drivers.channels.labels import channel_key
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo
from drivers.core.stream_kinds import TITLES


def _shared(infos: Sequence[StreamInfo], types: tuple[str, ...], notes: list[str]) -> list[Channel]:
    columns = [columns_by_key(info, types) for info in infos]
    keys = [key for key in columns[0] if all(key in others for others in columns)]
    if keys and (partial := sorted({key for others in columns for key in others} - set(keys))):
        notes.append(f"Left out because not every file has them: {listing(partial)}.")
    return [infos[0].channels[columns[0][key]] for key in keys]


def _signals(streams: Sequence[Stream], channels: Sequence[Channel]) -> list[Signal]:
    signals = []
    for stream in streams:
        columns = {channel_key(channel.name): at for at, channel in enumerate(stream.info.channels)}
        columns |= columns_by_key(stream.info, [channels[0].type])
        picks = np.array([columns[channel_key(channel.name)] for channel in channels])
        samples = stream.samples
        if stream.breaks:  # the fitters leave out a trial with a hole in it
            samples = samples.copy()
            samples[list(stream.breaks)] = np.nan
        signals.append(Signal(samples, stream.timestamps, picks))
    return signals


def _other_electrodes(streams: Sequence[Stream], settings: Settings, prior: Branch | None) -> list[Channel]:
    """Those off the scalp that all streams have, if anything can call for them."""
    if not (settings.eog or settings.reference or (prior and prior.n_extras)):
        return []
    columns = [electrode_columns(stream.info) for stream in streams]
    found = (streams[0].info.channels[at] for key, at in columns[0].items() if all(key in own for own in columns))
    return [channel for channel in found if channel.type != "eeg"]


def _with_phases(infos: Sequence[StreamInfo], groups: list[list[Channel]]) -> list[list[Channel]]:
    """Each pair's amplitudes, then its phases. A montage that decodes the DC leaves the amplitude as another column."""
    found = {(c.pair, c.wavelength, c.type): c for c in _shared(infos, ("ac", "phase"), [])}
    if lacking := [c for group in groups for c in group if (c.pair, c.wavelength, "phase") not in found]:
        raise InputError(
            f"--frequency-domain needs each channel's phase, and '{lacking[0].name}' has none. Record with an Imagent "
            "and a montage that names its inputs, or leave the option out."
        )
    return [[found.get((c.pair, c.wavelength, kind), c) for kind in ("ac", "phase") for c in group] for group in groups]


def make_fitter(
    modality: str,
    streams: Sequence[Stream],
    files: Sequence[str],
    trials: Trials,
    settings: Settings,
    notes: list[str],
    prior: Branch | None = None,
) -> Fitter:
    """``streams`` holds that modality's stream of each of the ``files``."""
    sfreq, infos = streams[0].info.sfreq, [stream.info for stream in streams]
    for stream, file in zip(streams, files, strict=True):
        if abs(stream.info.sfreq / sfreq - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{TITLES[modality]} runs at {sfreq:g} Hz in '{files[0]}' but at {stream.info.sfreq:g} Hz in "
                f"'{file}'. Use files of one rate."
            )
    choices = (("eeg",),) if modality == "eeg" else OPTICAL_MEASURES
    channels = next(filter(None, (_shared(infos, types, notes) for types in choices)), None)
    if channels is None:
        raise InputError(
            f"No {TITLES[modality]} channel is in all of {listing(files)}. Name the channels with --montage FILE."
        )
    if modality == "eeg":
        channels += _other_electrodes(streams, settings, prior)
        cap, names = (
            Cap([channel_key(c.name) for c in channels], [c.type for c in channels]),
            [c.name for c in channels],
        )
        if prior:
            return PriorFitter(_signals(streams, channels), sfreq, names, cap, trials, settings, prior)
        kind = TangentFitter if settings.eeg.is_tangent else VarianceFitter
        return kind(_signals(streams, channels), sfreq, names, cap, trials, settings)
    groups = whole_pairs(channels, notes)
    pairs, raw_light = [*map(pair_of, groups)], channels[0].type == "intensity"
    if settings.modulation is not None:
        groups = _with_phases(infos, groups)
    channels = [channel for group in groups for channel in group]
    channels += [streams[0].info.channels[at] for at in aux_columns(streams[0].info, settings.aux) or ()]
    return FnirsFitter(
        _signals(streams, channels), sfreq, [c.name for c in channels], trials, settings, pairs, raw_light
    )


def check_cap(info: StreamInfo, settings: Settings, prior: Branch | None) -> None:
    """Before any trial: raises what fitting would raise for the stream's channels and rate alone."""
    electrodes = {key: info.channels[at].type for key, at in electrode_columns(info).items()}
    check_rate(info.sfreq, settings)
    if prior:
        check_overlap([*map(channel_key, prior.channels)], list(electrodes))
    elif settings.reference or settings.channels or settings.eog:
        check_names(cap := Cap(list(electrodes), list(electrodes.values())), settings)
        derive(cap, settings, None)


def check_probe(info: StreamInfo, settings: Settings) -> None:
    """The same for fNIRS."""
    if settings.modulation is not None:
        _with_phases([info], probe_of(info)[1])
    if settings.scalp == "tcca":
        require_sources(sum(pair.short for pair in probe_of(info)[0]) + len(settings.aux))
