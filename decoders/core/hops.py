"""What a front end gives for each hop, and the reasons it may give for not trusting one."""

from typing import NamedTuple, Protocol

import numpy as np

from decoders.errors import require

HUGE = 1e30  # beyond any signal in any unit; treated like infinity, so that no sum of squares can overflow

WARMUP = 1  # the window is not full yet
GAP = 2  # the stamps jumped, so the window was started again
NON_FINITE = 4
FLAT = 8  # a channel has stopped changing
SATURATED = 16  # a channel keeps hitting the same extreme value
OUT_OF_RANGE = 32  # unlike anything in training
NO_LIGHT = 64  # too many pairs are unusable
BAD_PAIRS = 128  # a few are, and the others carry on
WRONG_RATE = 256  # the samples come at another rate than the filters are made for
UNUSABLE = (BAD_PAIRS - 1) | WRONG_RATE

FLAG_NAMES = {
    WARMUP: "warm-up",
    GAP: "gap",
    NON_FINITE: "non-finite",
    FLAT: "flat",
    SATURATED: "saturated",
    OUT_OF_RANGE: "out-of-range",
    NO_LIGHT: "no-light",
    BAD_PAIRS: "bad-pairs",
    WRONG_RATE: "wrong-rate",
}


class Hops(NamedTuple):
    features: np.ndarray  # (n_hops, n_features)
    times: np.ndarray  # (n_hops,) stamp of each hop's newest sample
    flags: np.ndarray  # (n_hops,) int64


class Extractor(Protocol):
    """A front end at work on one stream."""

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops: ...

    def interrupt(self) -> None: ...


class HopCounter:
    """Checks each chunk of a front end's input, and makes room for the hops that it completes."""

    def __init__(self, picks: np.ndarray, n_channels: int, hop: int, n_features: int) -> None:
        require(len(picks) == n_channels and min(picks) >= 0, "channel picks")
        self._n_columns = int(max(picks)) + 1
        self._hop, self._n_features, self._fill = hop, n_features, 0

    def room_for(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        if samples.ndim != 2 or len(samples) != len(timestamps) or samples.shape[1] < self._n_columns:
            raise ValueError(
                f"samples must have shape ({len(timestamps)}, {self._n_columns} or more), got {samples.shape}"
            )
        n_hops, self._fill = divmod(self._fill + len(timestamps), self._hop)
        return Hops(np.empty((n_hops, self._n_features)), np.empty(n_hops), np.empty(n_hops, np.int64))


def gap_seconds(modality: str, sfreq: float) -> float:
    """The step between stamps beyond which samples are missing, rather than stamped unevenly.

    fNIRS senders may stamp a whole burst as it leaves, and blood changes little within such a hole.
    """
    return max(0.5 if modality == "eeg" else 3.0, 5 / sfreq)
