"""Replay on two cores: a thread works out the EEG features while the engine decides on earlier ones.

Features depend on their own stream alone, and not on how it is cut, so the decisions are those of a single thread.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.offline.player import play
from decoders.core.hops import Extractor, Hops
from drivers.core.recording import Stream

_BLOCK_VALUES, _MOST_HOPS = 1 << 18, 128  # in a block
_N_AHEAD = 2  # blocks


def _blocks(extractor: Extractor, stream: Stream, hop: int, pool: Executor) -> Iterator[Hops]:
    """The samples are read on the caller's thread."""
    size, breaks = max(min(_BLOCK_VALUES // stream.info.n_channels, _MOST_HOPS * hop), hop), set(stream.breaks) - {0}
    waiting: deque[Future[Hops]] = deque()
    for start, stop in pairwise(sorted({*range(0, len(stream.timestamps), size), *breaks, len(stream.timestamps)})):
        if start in breaks:
            pool.submit(extractor.interrupt)
        waiting.append(pool.submit(extractor.process, stream.samples[start:stop], stream.timestamps[start:stop]))
        if len(waiting) > _N_AHEAD:
            yield waiting.popleft().result()
    yield from map(Future.result, waiting)


class _Ready:
    """Stands in for the extractor. It is given a stream's stamps in order, and gives out the hops as they are due."""

    def __init__(self, blocks: Iterator[Hops], hop: int) -> None:
        self._blocks, self._hop, self._fill = blocks, hop, 0
        self._kept = next(blocks)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        count, self._fill = divmod(self._fill + len(timestamps), self._hop)
        while len(self._kept.times) < count:
            self._kept = Hops(*map(np.concatenate, zip(self._kept, next(self._blocks), strict=True)))
        features, times, flags = self._kept
        self._kept = Hops(features[count:], times[count:], flags[count:])
        return Hops(features[:count], times[:count], flags[:count])

    def interrupt(self) -> None:
        """The thread has seen to that."""


def play_ahead(engine: Engine, streams: Sequence[Stream]) -> Iterator[Decision]:
    """``play``, for a caller that wants the whole recording."""
    lane, streams = engine.lead, list(streams)
    stream, hop = streams[at := engine.inputs[lane.modality]], lane.branch.front.hop
    with ThreadPoolExecutor(1, "features") as pool:
        if lane.modality == "eeg" and len(stream.timestamps):
            lane.extractor = _Ready(_blocks(lane.extractor, stream, hop, pool), hop)
            streams[at] = replace(stream, samples=np.empty((len(stream.timestamps), 0)))
        yield from play(engine, streams)
