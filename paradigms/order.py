"""The random order of a loop's conditions: balanced, and with a limit on repeats in a row."""

from collections.abc import Sequence

import numpy as np

from paradigms.schema.base import DesignError


def _can_be_ordered(counts: np.ndarray, max_repeats: int, last: int, n_repeats: int) -> bool:
    """Whether the remaining trials, ``counts`` of each condition, have an order within ``max_repeats``.

    They follow ``n_repeats`` trials in a row of the condition ``last``.
    """
    # The other conditions' trials leave one gap more than their number, and each gap holds max_repeats.
    capacity = max_repeats * (counts.sum() - counts + 1)
    if n_repeats:
        capacity[last] -= n_repeats
    return bool((counts <= capacity).all())


def _final_repeats(history: Sequence[int]) -> tuple[int, int]:
    """The last condition of ``history``, and how many times in a row it came. Without one, that is (-1, 0)."""
    if not history or history[-1] < 0:
        return -1, 0
    last = history[-1]
    n_repeats = 0
    for condition in reversed(history):
        if condition != last:
            break
        n_repeats += 1
    return last, n_repeats


def _shuffle_with_limit(
    counts: np.ndarray, max_repeats: int, history: Sequence[int], rng: np.random.Generator
) -> list[int]:
    """A random order of one block, with ``counts`` trials of each condition. It uses ``counts`` up."""
    last, n_repeats = _final_repeats(history)
    n_repeats = min(n_repeats, max_repeats)
    if not _can_be_ordered(counts, max_repeats, last, n_repeats):
        n_repeats = 0  # the limit cannot be kept across the boundary, so it is kept within the block alone
    if not _can_be_ordered(counts, max_repeats, last, n_repeats):
        raise DesignError(
            f"{counts.max()} of a block's {counts.sum()} trials have one condition, so more than "
            f"{max_repeats} have to come in a row. Raise it, or add conditions.",
            "max_repeats",
        )
    order: list[int] = []
    for _ in range(counts.sum()):
        weights = counts.astype(float)
        while True:  # until a condition is drawn after which the rest can still be ordered
            condition = int(rng.choice(len(counts), p=weights / weights.sum()))
            n_in_a_row = n_repeats + 1 if condition == last else 1
            counts[condition] -= 1
            if n_in_a_row <= max_repeats and _can_be_ordered(counts, max_repeats, condition, n_in_a_row):
                break
            counts[condition] += 1
            weights[condition] = 0
        order.append(condition)
        last = condition
        n_repeats = n_in_a_row
    return order


def draw_blocks(
    conditions: Sequence[int],
    n_trials: int,
    n_blocks: int,
    max_repeats: int | None,
    rng: np.random.Generator,
    before: Sequence[int] = (),
) -> list[list[int]]:
    """Draw the condition of each trial, for ``n_blocks`` blocks of ``n_trials``.

    Each entry of ``conditions`` comes as often as the others, in every block and overall, so a condition that is listed
    twice comes twice as often. None comes more than ``max_repeats`` times in a row. That count carries on from the
    earlier trials in ``before``, where -1 stands for a condition that is not among these.
    """
    blocks: list[list[int]] = []
    history = list(before)
    times_used = np.zeros(len(conditions), int)
    n_each, n_left_over = divmod(n_trials, len(conditions))
    for _ in range(n_blocks):
        times_in_block = np.full(len(conditions), n_each)
        least_used_first = np.lexsort((rng.random(len(conditions)), times_used))  # ties are broken at random
        times_in_block[least_used_first[:n_left_over]] += 1
        times_used += times_in_block
        trials = np.repeat(conditions, times_in_block)
        if max_repeats is None:
            block = rng.permutation(trials).tolist()
        else:
            counts = np.bincount(trials, minlength=max(conditions) + 1)
            block = _shuffle_with_limit(counts, max_repeats, history, rng)
        blocks.append(block)
        history += block
    return blocks
