"""Auxiliary signals beside the fNIRS: each of its samples is joined by the first auxiliary one that is not earlier."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci.errors import InputError
from drivers.channels.labels import channel_key
from drivers.core.recording import Stream
from drivers.core.stream import StreamInfo

AUX = "aux"  # the role of their stream
_EARLY, _LATE = 0.01, 2.0  # seconds by which that sample may lie before and after; beyond, the value is NaN


def aux_columns(info: StreamInfo, names: Sequence[str]) -> list[int] | None:
    keys = [channel_key(channel.name) for channel in info.channels]
    wanted = [*map(channel_key, names)]
    return [*map(keys.index, wanted)] if all(keys.count(key) == 1 for key in wanted) else None


def aux_input(infos: Sequence[StreamInfo], light: int, names: Sequence[str], where: str) -> dict[str, int]:
    """The stream that has the signals, unless that is the fNIRS stream ``light`` itself."""
    if aux_columns(infos[light], names) is not None:
        return {}
    sampled = [at for at, info in enumerate(infos) if info.kind == "aux" and info.sfreq and info.dtype != "object"]
    if found := [at for at in sampled if aux_columns(infos[at], names) is not None]:
        return {AUX: found[0]}
    there = [c.name for at in (*sampled, light) for c in infos[at].channels if c.type in ("misc", "ecg", "emg", "exg")]
    raise InputError(
        f"No auxiliary or fNIRS stream in {where} has all of the signals {', '.join(names)}. "
        + (f"There are: {', '.join(there[:12])}." if there else "Record them, or do without --aux.")
    )


class AuxJoiner:
    """fNIRS samples wait for their auxiliary ones, so what comes out does not depend on the order of arrival."""

    def __init__(self, columns: Sequence[int]) -> None:
        self._columns = list(columns)
        self._waiting: deque[tuple[np.ndarray, float, bool]] = deque()
        self._aux: deque[tuple[np.ndarray, list[float]]] = deque()
        self._at = 0  # in the oldest auxiliary chunk

    def add_light(self, samples: np.ndarray, timestamps: np.ndarray, breaks: Sequence[int]) -> None:
        self._waiting.extend(
            zip(samples.copy(), timestamps.tolist(), np.isin(range(len(timestamps)), breaks), strict=True)
        )

    def add_aux(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        if len(timestamps):
            self._aux.append((samples[:, self._columns].astype(np.float64), timestamps.tolist()))

    def _values(self, time: float) -> np.ndarray | None:
        while self._aux:
            values, timestamps = self._aux[0]
            while self._at < len(timestamps) and not timestamps[self._at] >= time - _EARLY:
                self._at += 1
            if self._at < len(timestamps):
                return values[self._at] if timestamps[self._at] <= time + _LATE else np.full(len(self._columns), np.nan)
            self._aux.popleft()
            self._at = 0
        return None

    def take(self) -> tuple[np.ndarray, np.ndarray, list[int]] | None:
        """The samples that are whole now, with the auxiliary columns last; their stamps; and the breaks among them."""
        rows, timestamps, breaks = list[np.ndarray](), [], []
        while self._waiting and (values := self._values(self._waiting[0][1])) is not None:
            row, timestamp, is_break = self._waiting.popleft()
            breaks += [len(rows)] if is_break else []
            rows.append(np.concatenate((row, values)))
            timestamps.append(timestamp)
        return (np.array(rows), np.array(timestamps), breaks) if rows else None


def joined(light: Stream, aux: Stream, names: Sequence[str]) -> Stream:
    """A recording's fNIRS stream as the engine sees it. Samples that no auxiliary one follows get NaN."""
    joiner = AuxJoiner(columns := aux_columns(aux.info, names) or [])
    joiner.add_light(light.samples, light.timestamps, ())
    joiner.add_aux(aux.samples, aux.timestamps)
    joiner.add_aux(np.zeros((1, aux.info.n_channels)), np.array([np.inf]))
    taken = joiner.take()
    channels = (*light.info.channels, *(replace(aux.info.channels[at], type="misc") for at in columns))
    samples = taken[0] if taken else np.full((len(light.timestamps), len(channels)), np.nan)
    return replace(light, info=replace(light.info, channels=channels, dtype="float64"), samples=samples)
