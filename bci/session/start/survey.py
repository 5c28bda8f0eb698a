"""What a recording has for training, found without loading its samples, and whether that fits a session."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bci.engine.markers import distinct_markers
from bci.engine.stream_selection import RATE_TOLERANCE, marker_inputs, signals_to_train_on
from bci.errors import InputError
from bci.recordings.fingerprints import fingerprints
from bci.recordings.log import DAMAGED_LOG, for_training, is_simulated, log_events, site_of
from bci.recordings.participants import code_key, participant_of
from bci.recordings.timeline import on_one_timeline
from bci.sensors.channel_quality import Sites
from decoders.model import Model
from drivers.channels.labels import channel_key, marker_key
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream
from drivers.core.stream import OPTICAL_TYPES, StreamInfo
from drivers.core.stream_kinds import TITLES
from drivers.files import read_recording

OTHER_CLASSES = "other classes"
NO_TRIAL = "no whole trial"
_N_GRADED = 5  # trials of a recording, by which the channels that failed in it are found
_LEAST_SHARED = 0.5  # of the channels that the decoder is to use

Channels = Mapping[tuple[str, str], str]  # the electrode or pair of each channel, by its type and its name's key


class Unfit(Exception):
    """A recording cannot be trained on in this session. The message is the reason, in a few words."""


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a recording has to have, to be trained on together with a session's own."""

    cues: Mapping[str, str]  # the class of each marker
    rest_after: float | None
    rates: Mapping[str, float]  # by modality, like the next
    channels: Mapping[str, Channels]  # those that the decoder is to use
    streams: Sequence[str]  # those that the session chooses by name
    is_simulated: bool

    @property
    def modality(self) -> str | None:
        """The session's only kind of signal, if it has but one. A recording's other kind is then not used."""
        return next(iter(self.rates)) if len(self.rates) == 1 else None


@dataclass(frozen=True, kw_only=True)
class Survey:
    """The trials and channels of one recording."""

    path: Path
    participant: str | None
    n_bytes: int
    n_trials: int
    channels: Mapping[str, Channels]  # by modality, without those that failed, or were dropped at its end
    fingerprints: frozenset[str]  # of its trials, as a model keeps them
    names_model: bool  # whether its session's file named a model to start with

    def is_of(self, participant: str | None) -> bool:
        """Whether it is this person's, or has no code that says otherwise."""
        if self.participant is None:
            return True
        return participant is not None and code_key(participant) == code_key(self.participant)


def channels_of(info: StreamInfo) -> dict[tuple[str, str], str]:
    """The scalp electrodes or the optical channels of a stream."""
    channels = {}
    for channel in info.channels:
        if channel.type == "eeg" or channel.type in OPTICAL_TYPES:
            channels[channel.type, channel_key(channel.name)] = site_of(channel) or channel.name
    return channels


def are_simulated(infos: Sequence[StreamInfo]) -> bool:
    """Whether a recording of these streams counts as simulated."""
    return is_simulated(Recording(Path(), [Stream(info, np.empty(0), np.empty(0)) for info in infos]))


def fingerprints_of(model: Model) -> frozenset[str]:
    """The fingerprints of the trials that a model was trained on."""
    return frozenset(map(str, model.training.get("fingerprints", ())))


def _folded(classes: Mapping[str, str]) -> dict[str, str]:
    return {marker_key(marker).casefold(): name.casefold() for marker, name in classes.items()}


def has_other_classes(settings: Mapping[str, Any], needs: Needs) -> bool:
    """Whether a session's stored ``settings`` name other classes than are needed. They may name none."""
    with suppress(*DAMAGED_LOG, AttributeError):
        table = settings["decoder"]
        if table["classes"]:
            return _folded(table["classes"]) != _folded(needs.cues) or table.get("rest_after") != needs.rest_after
    return False


def _logged_settings(recording: Recording) -> Mapping[str, Any]:
    with suppress(*DAMAGED_LOG):
        return dict(log_events(recording, "session")[0]["settings"])
    return {}


def _signals_of(recording: Recording, needs: Needs) -> dict[str, int]:
    """The stream of each modality that is needed."""
    empty = [index for index, stream in enumerate(recording.streams) if not len(stream.timestamps)]
    try:
        signals = signals_to_train_on(recording.infos, needs.modality, needs.streams, "", [], empty)
    except InputError:
        raise Unfit("other streams") from None
    for modality, rate in needs.rates.items():
        if modality not in signals:
            raise Unfit(f"no {TITLES[modality]}")
        sfreq = recording.infos[signals[modality]].sfreq
        if abs(sfreq / rate - 1) > RATE_TOLERANCE:
            raise Unfit(f"{TITLES[modality]} at {sfreq:g} Hz")
    return signals


def _onsets_of(recording: Recording, needs: Needs) -> np.ndarray:
    """The onsets of the recording's cues, and then those of any trials of rest that follow them."""
    wanted = {marker_key(marker) for marker in needs.cues}
    streams = [recording.streams[index] for index in marker_inputs(recording.infos, needs.streams).values()]
    onsets = np.array([time for time, label in distinct_markers(streams) if marker_key(label) in wanted])
    if needs.rest_after is None:
        return onsets
    return np.r_[onsets, onsets + needs.rest_after]


def _failed_sites(stream: Stream, onsets: np.ndarray) -> set[str]:
    """The electrodes or pairs that training would have to leave out, judged by a few trials from first to last."""
    sites = Sites(stream.info)
    chosen = np.sort(onsets)[np.unique(np.linspace(0, len(onsets) - 1, _N_GRADED).astype(int))]
    n_faults: Counter[str] = Counter()
    for start in np.searchsorted(stream.timestamps, chosen).tolist():
        grades = sites.grade(np.asarray(stream.samples[start : start + sites.n_samples], float))
        faults = {"flat", "saturated", "dark"}
        if 2 * sum(grade.verdict == "noisy" for grade in grades.values()) < len(grades):  # or else it is the person
            faults.add("noisy")
        n_faults.update(name for name, grade in grades.items() if grade.verdict in faults)
    return {name for name, count in n_faults.items() if 2 * count > len(chosen)}


def _working_channels(stream: Stream, onsets: np.ndarray) -> Channels:
    failed = _failed_sites(stream, onsets)
    return {key: site for key, site in channels_of(stream.info).items() if site not in failed}


def _survey_of(recording: Recording, needs: Needs) -> Survey:
    if is_simulated(recording) != needs.is_simulated:
        raise Unfit("not simulated" if needs.is_simulated else "simulated")
    settings = _logged_settings(recording)
    if has_other_classes(settings, needs):
        raise Unfit(OTHER_CLASSES)
    participant = participant_of(recording)
    recording = for_training(recording)
    recording = replace(recording, streams=on_one_timeline(recording.streams, []))
    onsets = _onsets_of(recording, needs)
    if not len(onsets):
        raise Unfit(NO_TRIAL)
    signals = {modality: recording.streams[index] for modality, index in _signals_of(recording, needs).items()}
    digests = [digest for stream in signals.values() for digest in fingerprints(stream, onsets)]
    return Survey(
        path=recording.path,
        participant=participant,
        n_bytes=recording.path.stat().st_size,
        n_trials=len(onsets),
        channels={modality: _working_channels(stream, onsets) for modality, stream in signals.items()},
        fingerprints=frozenset(filter(None, digests)),
        names_model=isinstance(settings.get("decoder"), dict) and bool(settings["decoder"].get("model")),
    )


def survey(path: Path, needs: Needs) -> Survey:
    """Look into a recording. Raises ``Unfit`` if it is damaged, has no trial, or is of another kind than is needed."""
    try:
        if not path.is_file():  # reading a pipe would never end
            raise Unfit("no recording")
        return _survey_of(read_recording(path, checked=False, lazy=True), needs)
    except (SourceError, InputError, OSError, MemoryError, *DAMAGED_LOG):
        raise Unfit("damaged or unreadable") from None


def lacking(surveys: Iterable[Survey], needs: Needs, dropped: Collection[str] = ()) -> tuple[list[str], float]:
    """The needed electrodes and pairs that not all these recordings have, and their share in the worst modality.

    Those that the session has ``dropped`` are not needed.
    """
    surveys = list(surveys)
    sites: list[str] = []
    worst_share = 0.0
    for modality, channels in needs.channels.items():
        needed = {key: site for key, site in channels.items() if site not in dropped}
        absent = {
            key: site for key, site in needed.items() if any(key not in one.channels[modality] for one in surveys)
        }
        sites += absent.values()
        worst_share = max(worst_share, len(absent) / max(len(needed), 1))
    return list(dict.fromkeys(sites)), worst_share


def shares_enough(surveys: Iterable[Survey], needs: Needs, dropped: Collection[str] = ()) -> bool:
    """Whether these recordings have enough of the needed channels in common to be trained on at all."""
    return lacking(surveys, needs, dropped)[1] <= 1 - _LEAST_SHARED
