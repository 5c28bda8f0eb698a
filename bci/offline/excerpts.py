"""The engine on a recording of which only some stretches are wanted, as the held-out trials of a fold are.

Every sample still goes through the front ends and every hop through the engine, since both have a memory. What is
saved is the features and the decisions that nobody would read.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from bci.engine.core import Engine, _Trial
from bci.engine.decision import Decision
from bci.engine.stream_selection import Inputs
from decoders.core.hops import WARMUP, Extractor, Hops, join_hops
from decoders.model import FrontEnd, Model
from drivers.core.stream import StreamInfo

_MOST_DEFERRED = 2048  # samples


class _Excerpter:
    """An extractor that has features in some ``ranges`` of hops only. The others have their times, and are unusable.

    ``ranges`` is (n_ranges, 2): each first hop and the one after the last, ascending and apart. For ``prompt_seconds``
    after each, no samples are kept waiting, so that a trial's final decision knows which channels are left out.
    """

    def __init__(self, extractor: Extractor, front: FrontEnd, ranges: np.ndarray, prompt_seconds: float) -> None:
        self._extractor = extractor
        self._hop = front.hop
        self._ranges = deque((ranges * front.hop).tolist())  # in samples
        self._n_samples = 0
        self._deferred: list[tuple[np.ndarray, np.ndarray]] = []  # chunks to pass over, which is faster in one go
        self._n_deferred = 0
        self._n_prompt = prompt_seconds * front.sfreq
        self._prompt_until = 0.0  # samples
        self._no_features = np.empty((0, front.n_features))
        self._no_flags = np.empty(0, np.int64)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        first, stop = self._ranges[0] if self._ranges else (math.inf, math.inf)
        is_wanted = self._n_samples >= first
        n_alike = (stop if is_wanted else first) - self._n_samples
        if len(timestamps) > n_alike:
            head = self.process(samples[:n_alike], timestamps[:n_alike])
            return join_hops((head, self.process(samples[n_alike:], timestamps[n_alike:])))
        if not is_wanted:
            return self._defer(samples, timestamps)
        self._catch_up()
        self._n_samples += len(timestamps)
        if self._n_samples == stop:
            self._ranges.popleft()
            self._prompt_until = stop + self._n_prompt
        return self._extractor.process(samples, timestamps)

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        self.process(samples, timestamps)

    def interrupt(self) -> None:
        self._catch_up()
        self._extractor.interrupt()

    def _defer(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        times = timestamps[(-self._n_samples - 1) % self._hop :: self._hop]
        is_urgent = self._n_samples < self._prompt_until
        self._n_samples += len(timestamps)
        self._deferred.append((samples, timestamps))
        self._n_deferred += len(timestamps)
        if is_urgent or self._n_deferred >= _MOST_DEFERRED:
            self._catch_up()
        if len(times) > len(self._no_flags):
            self._no_features = np.full((len(times), self._no_features.shape[1]), np.nan)
            self._no_flags = np.full(len(times), WARMUP, np.int64)
        return Hops(self._no_features[: len(times)], times, self._no_flags[: len(times)])

    def _catch_up(self) -> None:
        if len(self._deferred) == 1:
            self._extractor.pass_over(*self._deferred[0])
        elif self._deferred:
            self._extractor.pass_over(*map(np.concatenate, zip(*self._deferred, strict=True)))
        self._deferred.clear()
        self._n_deferred = 0


class ExcerptEngine(Engine):
    """An engine that leaves out work. A decision that rests on wanted hops alone is the one that ``Engine`` makes.

    Args:
        model: The model.
        infos: The descriptions of all streams.
        inputs: The stream in each role.
        wanted: By the name of a branch, the ranges (n_ranges, 2) of its hops that get features. A branch that is not
            named has them all.
        decides_from: Before this time, it gives only the final decisions of trials.
        keeps_windows: Whether ``windows`` gets what it would have decided from then on if there were no trials.
    """

    def __init__(
        self,
        model: Model,
        infos: Sequence[StreamInfo],
        inputs: Inputs,
        wanted: Mapping[str, np.ndarray],
        decides_from: float = math.inf,
        *,
        keeps_windows: bool = False,
    ) -> None:
        super().__init__(model, infos, inputs)
        self.windows: list[Decision] = []
        self._decides_from = decides_from
        self._keeps_windows = keeps_windows
        self._unmade = super()._fuse(-math.inf, "hop", None, False)  # stands for each decision that is left out
        for state in self._states:
            if state.name in wanted:
                ranges = wanted[state.name]
                state.extractor = _Excerpter(state.extractor, state.branch.front, ranges, self._longest_trial)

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
