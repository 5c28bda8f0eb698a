"""Other orders in which two classes' trials could have come, for a permutation test.

Shuffling labels freely forgets that a design may keep a class in long stretches, or forbid them. Drift then passes
for a response. So each block keeps its stretches, and only those of one class trade places. That is exact for any
design in which an order's probability depends on the lengths of its stretches alone: coin tosses, a shuffled deck,
and either redrawn until it keeps a limit on repeats. Blocks that share an order were not drawn apart, so they are not
permuted apart either.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np


def _stretches(labels: np.ndarray, blocks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each block, its trials, and the label and length of each of its stretches."""
    for block in np.unique(blocks):
        members = np.flatnonzero(blocks == block)
        starts = np.flatnonzero(np.diff(labels[members], prepend=-1))
        yield members, labels[members[starts]], np.diff(starts, append=len(members))


def reorder(labels: np.ndarray, blocks: np.ndarray, n_orders: int, seed: int) -> np.ndarray:
    """(n_trials, 1 + n_orders): ``labels`` (n_trials,) of 0 and 1 in time order, then random orders like theirs."""
    orders = np.repeat(labels[:, None], 1 + n_orders, axis=1)
    for members, kinds, lengths in _stretches(labels, blocks):
        drawn, rng = np.tile(lengths, (n_orders, 1)), np.random.default_rng([seed, *lengths.tolist()])
        for own in (slice(0, None, 2), slice(1, None, 2)):
            drawn[:, own] = rng.permuted(drawn[:, own], axis=1)
        orders[members, 1:] = np.repeat(np.tile(kinds, n_orders), drawn.ravel()).reshape(n_orders, -1).T
    return orders


def count_orders(labels: np.ndarray, blocks: np.ndarray) -> int:
    """How many different orders ``reorder`` draws from."""
    count = 1
    for lengths in {tuple(lengths.tolist()) for _, _, lengths in _stretches(labels, blocks)}:
        for own in (lengths[::2], lengths[1::2]):
            count *= math.factorial(len(own)) // math.prod(map(math.factorial, Counter(own).values()))
    return count


def share_of_switches(labels: np.ndarray, blocks: np.ndarray) -> float:
    """How often a trial's class differs from the one before it in its block."""
    follows = blocks[1:] == blocks[:-1]
    return float((labels[1:] != labels[:-1])[follows].mean()) if follows.any() else 0.0
