"""Joining auxiliary signals to the fNIRS: each of its samples gets the first auxiliary one that is not earlier."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci.errors import InputError
from bci.spelling import option
from drivers.channels.labels import channel_key
from drivers.core.recording import Stream
from drivers.core.stream import StreamInfo

AUX = "aux"  # the role of their stream
_MOST_EARLY = 0.01  # seconds by which the auxiliary sample may precede the fNIRS sample
MOST_LATE = 2.0  # seconds by which it may follow; beyond, the value is NaN
_DRY_SECONDS = 0.5
_AUX_TYPES = ("misc", "ecg", "emg", "exg")


def aux_columns(info: StreamInfo, names: Sequence[str]) -> list[int] | None:
    """The columns of the signals ``names`` in a stream, or None unless it has each exactly once."""
    keys = [channel_key(channel.name) for channel in info.channels]
    wanted = [channel_key(name) for name in names]
    if any(keys.count(key) != 1 for key in wanted):
        return None
    return [keys.index(key) for key in wanted]


def aux_input(infos: Sequence[StreamInfo], fnirs_index: int, names: Sequence[str], where: str) -> dict[str, int]:
    """The stream that has the signals ``names``, by its role. It is empty if the fNIRS stream has them itself."""
    if aux_columns(infos[fnirs_index], names) is not None:
        return {}
    sampled = [
        index for index, info in enumerate(infos) if info.kind == "aux" and info.sfreq and info.dtype != "object"
    ]
    for index in sampled:
        if aux_columns(infos[index], names) is not None:
            return {AUX: index}
    present = []
    for index in (*sampled, fnirs_index):
        present += [channel.name for channel in infos[index].channels if channel.type in _AUX_TYPES]
    hint = f"There are: {', '.join(present[:12])}." if present else f"Record them, or do without {option('aux')}."
    raise InputError(f"No auxiliary or fNIRS stream in {where} has all of the signals {', '.join(names)}. {hint}")


class JoinedSamples(NamedTuple):
    """fNIRS samples with their auxiliary columns last."""

    samples: np.ndarray
    timestamps: np.ndarray
    breaks: list[int]


class AuxJoiner:
    """A queue in which fNIRS samples wait for their auxiliary ones. The order of arrival does not change its output."""

    def __init__(self, columns: Sequence[int]) -> None:
        self._columns = list(columns)
        self._waiting: deque[tuple[np.ndarray, float, bool]] = deque()  # a sample, its timestamp, and if it is a break
        self._aux_chunks: deque[tuple[np.ndarray, list[float]]] = deque()
        self._position = 0  # in the oldest auxiliary chunk
        self._newest_aux = -math.inf  # timestamp

    def add_fnirs(self, samples: np.ndarray, timestamps: np.ndarray, breaks: Sequence[int]) -> None:
        """Take the next samples of the fNIRS stream."""
        is_break = np.isin(range(len(timestamps)), breaks)
        self._waiting.extend(zip(samples.copy(), timestamps.tolist(), is_break, strict=True))

    def add_aux(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take the next samples of the auxiliary stream."""
        if len(timestamps):
            self._aux_chunks.append((samples[:, self._columns].astype(np.float64), timestamps.tolist()))
            self._newest_aux = float(timestamps[-1])

    def has_run_dry(self, newest_hop: float, now: float) -> bool:
        """Whether fNIRS, whose hops have stopped at ``newest_hop``, lacks auxiliary samples by ``now``."""
        return self._newest_aux < min(now - _DRY_SECONDS, newest_hop + MOST_LATE)

    def _aux_values(self, time: float) -> np.ndarray | None:
        """The auxiliary values for an fNIRS sample, or None if they have not come yet."""
        while self._aux_chunks:
            values, timestamps = self._aux_chunks[0]
            while self._position < len(timestamps) and not timestamps[self._position] >= time - _MOST_EARLY:
                self._position += 1
            if self._position < len(timestamps):
                if timestamps[self._position] <= time + MOST_LATE:
                    return np.asarray(values[self._position])
                return np.full(len(self._columns), np.nan)
            self._aux_chunks.popleft()
            self._position = 0
        return None

    def take(self) -> JoinedSamples | None:
        """The samples that have their auxiliary values now, if any do."""
        rows: list[np.ndarray] = []
        timestamps = []
        breaks = []
        while self._waiting:
            sample, timestamp, is_break = self._waiting[0]
            values = self._aux_values(timestamp)
            if values is None:
                break
            self._waiting.popleft()
            if is_break:
                breaks.append(len(rows))
            rows.append(np.concatenate((sample, values)))
            timestamps.append(timestamp)
        return JoinedSamples(np.array(rows), np.array(timestamps), breaks) if rows else None


def joined(fnirs: Stream, aux: Stream, names: Sequence[str]) -> Stream:
    """A recording's fNIRS stream as the engine sees it. Samples that no auxiliary one follows get NaN."""
    columns = aux_columns(aux.info, names) or []
    joiner = AuxJoiner(columns)
    joiner.add_fnirs(fnirs.samples, fnirs.timestamps, ())
    joiner.add_aux(aux.samples, aux.timestamps)
    joiner.add_aux(np.zeros((1, aux.info.n_channels)), np.array([np.inf]))
    taken = joiner.take()
    channels = (*fnirs.info.channels, *(replace(aux.info.channels[column], type="misc") for column in columns))
    samples = taken.samples if taken else np.full((len(fnirs.timestamps), len(channels)), np.nan)
    return replace(fnirs, info=replace(fnirs.info, channels=channels, dtype="float64"), samples=samples)
