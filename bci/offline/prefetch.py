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
from decoders.core.hops import Extractor, Hops, join_hops
from drivers.core.recording import Stream

_BLOCK_VALUES = 1 << 18  # samples times channels in a block
_MOST_HOPS = 128  # in a block
_N_AHEAD = 2  # blocks


def _blocks_of_hops(extractor: Extractor, stream: Stream, hop: int, pool: Executor) -> Iterator[Hops]:
    """The stream's hops, worked out in ``pool`` a few blocks ahead. The samples are read on the caller's thread."""
    n_samples = len(stream.timestamps)
    block_size = max(min(_BLOCK_VALUES // stream.info.n_channels, _MOST_HOPS * hop), hop)
    breaks = set(stream.breaks) - {0}
    waiting: deque[Future[Hops]] = deque()
    for start, stop in pairwise(sorted({*range(0, n_samples, block_size), *breaks, n_samples})):
        if start in breaks:
            pool.submit(extractor.interrupt)
        waiting.append(pool.submit(extractor.process, stream.samples[start:stop], stream.timestamps[start:stop]))
        if len(waiting) > _N_AHEAD:
            yield waiting.popleft().result()
    for future in waiting:
        yield future.result()


class Prefetched:
    """An extractor that gives out hops which were worked out ahead, as the engine's input completes them."""

    def __init__(self, blocks: Iterator[Hops], hop: int) -> None:
        self._blocks = blocks
        self._hop = hop
        self._n_pending = 0
        self._ready = next(blocks)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        n_hops, self._n_pending = divmod(self._n_pending + len(timestamps), self._hop)
        while len(self._ready.times) < n_hops:
            block = next(self._blocks)
            self._ready = join_hops((self._ready, block)) if len(self._ready.times) else block
        due = self._ready.part(0, n_hops)
        self._ready = self._ready.part(n_hops, None)
        return due

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        self.process(samples, timestamps)

    def interrupt(self) -> None:
        """Do nothing: the real extractor has been interrupted already."""


def play_ahead(engine: Engine, streams: Sequence[Stream]) -> Iterator[Decision]:
    """The same as ``play``, but faster for a caller that wants the whole recording."""
    lead = engine.lead
    index = engine.inputs[lead.modality]
    stream = streams[index]
    if lead.modality != "eeg" or lead.branch.span.is_locked or not len(stream.timestamps):
        yield from play(engine, streams)
        return
    streams = list(streams)
    if len(engine.model.branches_of("eeg")) == 1:  # then the engine need not read the samples again
        streams[index] = replace(stream, samples=np.empty((len(stream.timestamps), 0)))
    with ThreadPoolExecutor(1, "features") as pool:
        hop = lead.branch.front.hop
        lead.extractor = Prefetched(_blocks_of_hops(lead.extractor, stream, hop, pool), hop)
        yield from play(engine, streams)
