"""Other orders in which two classes' trials could have come, for a permutation test.

A stretch is a run of trials of one class. Shuffling labels freely forgets that a design may keep a class in long
stretches, or forbid them. Drift then passes for a response. So each block keeps its stretches, and only those of one
class trade places. That is exact for any design in which an order's probability depends on the lengths of its
stretches alone: coin tosses, a shuffled deck, and either redrawn until it keeps a limit on repeats. Blocks that share
an order were not drawn apart, so they are not permuted apart either.

Some programs draw the trials in pairs, with one of each class in either order. Where every block is such, the pairs
are turned round instead. That is exact for this design, and for coin tosses or a shuffled deck that came out so.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

_MOST_REGULAR = 0.85  # the share of pairs that repeat the one before, or that reverse it, in a random order


def _stretches(labels: np.ndarray, blocks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each block, its trials, and the label and length of each of its stretches."""
    for block in np.unique(blocks):
        in_block = np.flatnonzero(blocks == block)
        starts = np.flatnonzero(np.diff(labels[in_block], prepend=-1))
        yield in_block, labels[in_block[starts]], np.diff(starts, append=len(in_block))


def _are_shuffled_pairs(labels: np.ndarray, blocks: np.ndarray) -> bool:
    """Whether each block is made of pairs with one trial of each class, and not by a rule such as ABAB or ABBA."""
    reversals = []
    for block in np.unique(blocks):
        in_block = labels[blocks == block]
        seconds = in_block[1::2]
        if (in_block[::2][: len(seconds)] == seconds).any():
            return False
        reversals += (np.diff(in_block[::2]) != 0).tolist()
    return bool(reversals) and bool(1 - _MOST_REGULAR <= np.mean(reversals) <= _MOST_REGULAR)


def permuted_labels(labels: np.ndarray, blocks: np.ndarray, n_orders: int, seed: int) -> np.ndarray:
    """Draw random orders like that of ``labels`` (n_trials,), which are 0 and 1 in time order.

    The result is (n_trials, 1 + n_orders), and its first column is ``labels`` itself.
    """
    orders = np.repeat(labels[:, None], 1 + n_orders, axis=1)
    are_pairs = _are_shuffled_pairs(labels, blocks)
    for in_block, stretch_labels, lengths in _stretches(labels, blocks):
        rng = np.random.default_rng([seed, *lengths.tolist()])  # the same for blocks that share an order
        if are_pairs:
            pairs = np.arange(len(in_block)) // 2
            is_turned = rng.random((pairs[-1] + 1, n_orders)) < 0.5
            orders[in_block, 1:] ^= is_turned[pairs]
            continue
        drawn_lengths = np.tile(lengths, (n_orders, 1))
        for first in (0, 1):  # every second stretch is of the same class
            drawn_lengths[:, first::2] = rng.permuted(drawn_lengths[:, first::2], axis=1)
        drawn_labels = np.repeat(np.tile(stretch_labels, n_orders), drawn_lengths.ravel())
        orders[in_block, 1:] = drawn_labels.reshape(n_orders, -1).T
    return orders


def shuffled_labels(labels: np.ndarray, blocks: np.ndarray, n_orders: int, seed: int) -> np.ndarray:
    """Orders as from ``permuted_labels``, but shuffled freely within each block."""
    orders = np.repeat(labels[:, None], 1 + n_orders, axis=1)
    rng = np.random.default_rng(seed)
    for block in np.unique(blocks):
        orders[blocks == block, 1:] = rng.permuted(orders[blocks == block, 1:], axis=0)
    return orders


def _count_arrangements(lengths: tuple[int, ...]) -> int:
    """In how many different orders ``lengths`` can stand: the multinomial coefficient."""
    return math.factorial(len(lengths)) // math.prod(map(math.factorial, Counter(lengths).values()))


def count_orders(labels: np.ndarray, blocks: np.ndarray) -> int:
    """How many different orders ``permuted_labels`` draws from."""
    distinct_blocks = {tuple(lengths.tolist()) for _, _, lengths in _stretches(labels, blocks)}
    if _are_shuffled_pairs(labels, blocks):
        return 1 << sum(math.ceil(sum(lengths) / 2) for lengths in distinct_blocks)
    count = 1
    for lengths in distinct_blocks:
        count *= _count_arrangements(lengths[::2]) * _count_arrangements(lengths[1::2])
    return count


def share_of_switches(labels: np.ndarray, blocks: np.ndarray) -> float:
    """How often a trial's class differs from the one before it in its block."""
    same_block = blocks[1:] == blocks[:-1]
    return float((labels[1:] != labels[:-1])[same_block].mean()) if same_block.any() else 0.0
