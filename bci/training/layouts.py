"""The channels that several recordings share, and a fitter over them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci.engine.aux_join import aux_columns
from bci.engine.stream_selection import RATE_TOLERANCE, columns_by_key, electrode_columns, is_emg
from bci.errors import InputError
from bci.printable import listing
from bci.sensors.probe import OPTICAL_MEASURES, pair_of, probe_of, whole_pairs
from bci.spelling import option
from bci.training.phases import phases_to_decode
from decoders.branch_plan import BranchPlan, plan_branches
from decoders.core.fitter import Fitter
from decoders.core.settings import Settings
from decoders.core.trials import Signal, Trials
from decoders.custom.fit import CustomFitter
from decoders.eeg.fit import VarianceFitter
from decoders.eeg.reference import Cap, check_names, derive
from decoders.eeg.riemann.fit import TangentFitter
from decoders.eeg.riemann.prior import PriorBranch, PriorFitter, for_cap
from decoders.eeg.trials import check_rate
from decoders.fnirs.fit import FnirsFitter, require_sources
from decoders.fnirs.phase.fit import PhaseFitter
from decoders.model import MODALITIES, Branch
from drivers.channels.labels import channel_key
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo
from drivers.core.stream_kinds import TITLES


def _shared(infos: Sequence[StreamInfo], types: tuple[str, ...], notes: list[str]) -> list[Channel]:
    """The channels of these types that every stream has, in the first one's order."""
    columns = [columns_by_key(info, types) for info in infos]
    keys = [key for key in columns[0] if all(key in stream_columns for stream_columns in columns)]
    unshared = sorted(set().union(*columns) - set(keys))
    if keys and unshared:
        notes.append(f"Left out because not every file has them: {listing(unshared)}.")
    return [infos[0].channels[columns[0][key]] for key in keys]


def _named_emg(info: StreamInfo, settings: Settings) -> list[str]:
    """The EMG channels that the options name, as when an amplifier's spare input was on a mastoid or beside an eye."""
    named = {*settings.reference, *settings.channels, *settings.eog}
    named.update(part.strip() for pair in settings.reference for part in pair.split("-"))
    return [channel.name for channel in info.channels if is_emg(channel) and channel_key(channel.name) in named]


def _decodable_channels(
    modality: str, streams: Sequence[Stream], files: Sequence[str], notes: list[str], kept_emg: Sequence[str] = ()
) -> list[Channel]:
    """The scalp electrodes, or the rawest optical channels, that all streams have. Raises if their rates differ."""
    sfreq = streams[0].info.sfreq
    for stream, file in zip(streams, files, strict=True):
        if abs(stream.info.sfreq / sfreq - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{TITLES[modality]} runs at {sfreq:g} Hz in '{files[0]}' but at {stream.info.sfreq:g} Hz in "
                f"'{file}'. Use files of one rate."
            )
    for types in [("eeg",)] if modality == "eeg" else OPTICAL_MEASURES:
        channels = _shared([stream.info for stream in streams], types, notes)
        muscles = [channel.name for channel in channels if is_emg(channel) and channel.name not in kept_emg]
        if muscles:
            notes.append(f"Left out as EMG: {listing(muscles)}.")
        channels = [channel for channel in channels if channel.name not in muscles]
        if channels:
            return channels
    raise InputError(
        f"No {TITLES[modality]} channel is in all of {listing(files)}. Name the channels with {option('montage')}."
    )


def _signals(streams: Sequence[Stream], channels: Sequence[Channel]) -> list[Signal]:
    signals = []
    for stream in streams:
        columns = {channel_key(channel.name): column for column, channel in enumerate(stream.info.channels)}
        columns |= columns_by_key(stream.info, [channels[0].type])
        picks = np.array([columns[channel_key(channel.name)] for channel in channels])
        samples = stream.samples
        if stream.breaks:  # the fitters leave out a trial with a hole in it
            samples = samples.copy()
            samples[list(stream.breaks)] = np.nan
        signals.append(Signal(samples, stream.timestamps, picks))
    return signals


def _other_electrodes(streams: Sequence[Stream], settings: Settings, prior: PriorBranch | None) -> list[Channel]:
    """The electrodes off the scalp that all streams have, if anything can call for them."""
    if not (settings.eog or settings.reference or (prior and prior.branch.n_extras)):
        return []
    columns = [electrode_columns(stream.info) for stream in streams]
    others = []
    for key, column in columns[0].items():
        channel = streams[0].info.channels[column]
        if channel.type != "eeg" and all(key in stream_columns for stream_columns in columns):
            others.append(channel)
    return others


def _with_phases(infos: Sequence[StreamInfo], groups: list[list[Channel]]) -> list[list[Channel]]:
    """Each pair's amplitudes, then its phases. A montage that decodes the DC leaves the amplitude as another column."""
    shared = _shared(infos, ("ac", "phase"), [])
    found = {(channel.pair, channel.wavelength, channel.type): channel for channel in shared}
    with_phases = []
    for group in groups:
        amplitudes = []
        phases = []
        for channel in group:
            if (channel.pair, channel.wavelength, "phase") not in found:
                raise InputError(
                    f"{option('frequency_domain')} needs each channel's phase, and '{channel.name}' has none. "
                    "Record with an Imagent and a montage that names its inputs, or leave the option out."
                )
            amplitudes.append(found.get((channel.pair, channel.wavelength, "ac"), channel))
            phases.append(found[channel.pair, channel.wavelength, "phase"])
        with_phases.append(amplitudes + phases)
    return with_phases


def _eeg_fitter(
    streams: Sequence[Stream], scalp: list[Channel], trials: Trials, settings: Settings, prior: PriorBranch | None
) -> Fitter:
    channels = scalp + _other_electrodes(streams, settings, prior)
    names = [channel.name for channel in channels]
    cap = Cap([channel_key(name) for name in names], [channel.type for channel in channels])
    signals = _signals(streams, channels)
    sfreq = streams[0].info.sfreq
    if prior:
        return PriorFitter(signals, sfreq, names, cap, trials, settings, prior)
    fitter_class = TangentFitter if settings.eeg.is_tangent else VarianceFitter
    return fitter_class(signals, sfreq, names, cap, trials, settings)


def _fnirs_fitter(
    streams: Sequence[Stream], optical: list[Channel], trials: Trials, settings: Settings, notes: list[str]
) -> Fitter:
    info = streams[0].info
    groups = whole_pairs(optical, notes)
    pairs = [pair_of(group) for group in groups]
    infos = [stream.info for stream in streams]
    phases = phases_to_decode(infos, groups, settings, notes)
    if settings.modulation is not None:
        groups = _with_phases(infos, groups)
    channels = [channel for group in (*groups, *phases.values()) for channel in group]
    channels += [info.channels[column] for column in aux_columns(info, settings.aux) or ()]
    names = [channel.name for channel in channels]
    is_intensity = optical[0].type == "intensity"
    signals = _signals(streams, channels)
    if phases or settings.fnirs.phase == "separate":
        return PhaseFitter(signals, info.sfreq, names, trials, settings, pairs, is_intensity, list(phases))
    return FnirsFitter(signals, info.sfreq, names, trials, settings, pairs, is_intensity)


def make_fitter(
    modality: str,
    streams: Sequence[Stream],
    files: Sequence[str],
    trials: Trials,
    settings: Settings,
    notes: list[str],
    prior: PriorBranch | None = None,
) -> Fitter:
    """The fitter of a built-in decoder. ``streams`` holds that modality's stream of each of the ``files``."""
    named_emg = _named_emg(streams[0].info, settings) if modality == "eeg" else []
    if named_emg:
        notes.append(
            f"The options give the EEG's decoder the EMG channel {listing(named_emg)}. If that was on a muscle, a "
            "movement can pass for the brain."
        )
    channels = _decodable_channels(modality, streams, files, notes, named_emg)
    if modality == "eeg":
        return _eeg_fitter(streams, channels, trials, settings, prior)
    return _fnirs_fitter(streams, channels, trials, settings, notes)


def make_custom_fitter(
    plan: BranchPlan, streams: Sequence[Stream], files: Sequence[str], trials: Trials, notes: list[str]
) -> Fitter:
    """The fitter of a ``BranchDesign``. It gets fNIRS channels pair by pair, each in order of wavelength."""
    channels = _decodable_channels(plan.modality, streams, files, notes)
    hop_seconds = plan.settings.hop_seconds
    if plan.modality == "fnirs":
        channels = [channel for group in whole_pairs(channels, notes) for channel in group]
        hop_seconds = plan.settings.fnirs_hop_seconds
    return CustomFitter(
        plan.decoder,
        _signals(streams, channels),
        streams[0].info.sfreq,
        [channel.name for channel in channels],
        tuple(dict.fromkeys(channel.type for channel in channels)),
        trials,
        plan.window,
        hop_seconds,
    )


def check_cap(info: StreamInfo, settings: Settings, prior: Branch | None) -> None:
    """Raise, before any trial, what fitting would raise for an EEG stream's channels and rate alone."""
    electrodes = {key: info.channels[column].type for key, column in electrode_columns(info).items()}
    for plan in plan_branches(settings, MODALITIES):
        if plan.modality == "eeg" and not plan.is_custom:
            check_rate(info.sfreq, plan.settings)
    cap = Cap(list(electrodes), list(electrodes.values()))
    check_names(cap, settings)
    if prior:
        for_cap(replace(prior, channels=tuple(map(channel_key, prior.channels))), cap, settings)
    elif settings.reference or settings.channels or settings.eog:
        derive(cap, settings, None)


def check_probe(info: StreamInfo, settings: Settings) -> None:
    """Raise, before any trial, what fitting would raise for an fNIRS stream's channels alone."""
    if settings.modulation is not None:
        _, groups = probe_of(info)
        _with_phases([info], groups)
    if settings.scalp == "tcca":
        pairs, _ = probe_of(info)
        require_sources(sum(pair.short for pair in pairs) + len(settings.aux))
