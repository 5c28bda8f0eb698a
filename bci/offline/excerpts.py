"""The engine on a recording of which only some stretches are wanted, as the held-out trials of a fold are.

Every sample still goes through the front ends and every hop through the engine, since both have a memory. What is
saved is the features and the decisions that nobody would read.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci.engine.aux_join import AUX
from bci.engine.core import Engine, _Trial
from bci.engine.decision import Decision
from bci.engine.stream_selection import Inputs
from bci.offline.prefetch import Prefetched
from decoders.core.hops import WARMUP, Extractor, Hops
from decoders.eeg.guard.extractor import Guard
from decoders.model import FrontEnd, Model
from drivers.core.lazy_rows import blocks
from drivers.core.recording import Stream

_BLOCK_HOPS = 128


class Wanted(NamedTuple):
    """The hops of a branch that need features."""

    ranges: np.ndarray  # (n_ranges, 2) each first hop and the one after the last, ascending and apart
    known: Hops | None = None  # those very hops, as the front end gave them on this stream without a guard


def _blocks_of_hops(extractor: Extractor, front: FrontEnd, stream: Stream, ranges: np.ndarray) -> Iterator[Hops]:
    """All the stream's hops. Those outside the ``ranges`` are passed over: they have their times, and are unusable."""
    hop = front.hop
    no_features = np.full((_BLOCK_HOPS, front.n_features), np.nan)
    n_samples = len(stream.timestamps)
    edges = ranges.ravel() * hop
    breaks = set(stream.breaks) - {0}
    cuts = {*range(0, n_samples, _BLOCK_HOPS * hop), *edges.tolist(), *breaks, n_samples}
    for start, stop in pairwise(sorted(cuts)):
        if start in breaks:
            extractor.interrupt()
        samples = stream.samples[start:stop]
        timestamps = stream.timestamps[start:stop]
        is_wanted = np.searchsorted(edges, start, "right") % 2 == 1
        if is_wanted:
            yield extractor.process(samples, timestamps)
        else:
            extractor.pass_over(samples, timestamps)
            times = timestamps[(-start - 1) % hop :: hop].copy()
            yield Hops(no_features[: len(times)], times, np.full(len(times), WARMUP, np.int64))


class _Recalled:
    """A stand-in for the front end behind a ``guard``, with the ``hops`` that it gave on the ``stream`` unguarded.

    They are given out in turn, and passing over takes no work. Once the guard alters anything they no longer hold, so
    the front end catches up and takes over.
    """

    def __init__(self, guard: Guard, hop: int, stream: Stream, hops: Hops) -> None:
        self._guard = guard
        self._extractor = guard.extractor
        self._hop = hop
        self._stream = stream
        self._hops = hops
        self._n_samples = 0

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        if self._guard.has_altered:
            return self._hand_back().process(samples, timestamps)
        n_hops = (self._n_samples % self._hop + len(timestamps)) // self._hop
        self._n_samples += len(timestamps)
        due = self._hops.part(0, n_hops)
        self._hops = self._hops.part(n_hops, None)
        return due

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        if self._guard.has_altered:
            self._hand_back().pass_over(samples, timestamps)
        else:
            self._n_samples += len(timestamps)

    def interrupt(self) -> None:
        self._hand_back().interrupt()

    def _hand_back(self) -> Extractor:
        for block in blocks(self._n_samples, _BLOCK_HOPS * self._hop):
            self._extractor.pass_over(self._stream.samples[block], self._stream.timestamps[block])
        self._guard.extractor = self._extractor
        return self._extractor


class ExcerptEngine(Engine):
    """An engine that leaves out work. A decision that rests on wanted hops alone is the one that ``Engine`` makes.

    Args:
        model: The model.
        streams: All streams of the recording. It has to be played these, from their start.
        inputs: The stream in each role.
        wanted: The hops that get features, by the name of their branch. One that is not named has them all.
        decides_from: Before this time, it gives only the final decisions of trials.
        keeps_windows: Whether ``windows`` gets what it would have decided from then on if there were no trials.
    """

    def __init__(
        self,
        model: Model,
        streams: Sequence[Stream],
        inputs: Inputs,
        wanted: Mapping[str, Wanted],
        decides_from: float = math.inf,
        *,
        keeps_windows: bool = False,
    ) -> None:
        super().__init__(model, [stream.info for stream in streams], inputs)
        self.windows: list[Decision] = []
        self._decides_from = decides_from
        self._keeps_windows = keeps_windows
        self._unmade = super()._fuse(-math.inf, "hop", None, False)  # stands for each decision that is left out
        for state in self._states:
            is_joined = state.modality == "fnirs" and AUX in inputs  # then its samples are not one stream's
            if is_joined or state.name not in wanted:
                continue
            front = state.branch.front
            stream = streams[inputs[state.modality]]
            ranges, known = wanted[state.name]
            if known and isinstance(state.extractor, Guard):
                state.extractor.extractor = _Recalled(state.extractor, front.hop, stream, known)
            state.extractor = Prefetched(_blocks_of_hops(state.extractor, front, stream, ranges), front.hop)

    def _decide(self, time: float, cause: str) -> list[Decision]:
        decisions = super()._decide(time, cause)
        if time < self._decides_from:
            return [decision for decision in decisions if decision.final]
        if self._keeps_windows and cause != "end":
            self.windows.append(self._fuse(time, cause, None, False))
        return decisions

    def _fuse(self, time: float, cause: str, trial: _Trial | None, final: bool) -> Decision:
        if time < self._decides_from and not final:
            return self._unmade
        return super()._fuse(time, cause, trial, final)
