"""The order of conditions."""

from collections.abc import Sequence

import numpy as np

from paradigms.schema.base import DesignError


def _fits(counts: np.ndarray, limit: int, last: int, run: int) -> bool:
    """Whether ``counts`` can still be laid out, after ``run`` of ``last``, with at most ``limit`` in a row."""
    room = limit * (counts.sum() - counts + 1)
    if run:
        room[last] -= run
    return bool((counts <= room).all())


def _shuffle(counts: np.ndarray, limit: int, before: Sequence[int], rng: np.random.Generator) -> list[int]:
    last = before[-1] if before else -1
    run = next((n for n, kind in enumerate(reversed(before)) if kind != last), len(before)) if last >= 0 else 0
    if not _fits(counts, limit, last, run := min(run, limit)):
        run = 0
    if not _fits(counts, limit, last, run):
        raise DesignError(
            f"max_repeats: {counts.max()} of a block's {counts.sum()} trials have one condition, so more than "
            f"{limit} have to come in a row. Raise it, or add conditions."
        )
    order: list[int] = []
    for _ in range(counts.sum()):
        weights = counts.astype(float)
        while True:
            kind = int(rng.choice(len(counts), p=weights / weights.sum()))
            length = run + 1 if kind == last else 1
            counts[kind] -= 1
            if length <= limit and _fits(counts, limit, kind, length):
                break
            counts[kind] += 1
            weights[kind] = 0
        order.append(kind)
        last, run = kind, length
    return order


def draw_blocks(
    kinds: Sequence[int],
    n_trials: int,
    n_blocks: int,
    limit: int | None,
    rng: np.random.Generator,
    before: Sequence[int] = (),
) -> list[list[int]]:
    """Blocks of ``kinds`` in random order, each entry as often as the others in every block and overall.

    No kind comes more than ``limit`` times in a row, counting on from ``before`` (-1 for a kind that is not here).
    """
    blocks: list[list[int]] = []
    used, history = np.zeros(len(kinds), int), list(before)
    for _ in range(n_blocks):
        share = np.full(len(kinds), n_trials // len(kinds))
        share[np.lexsort((rng.random(len(kinds)), used))[: n_trials % len(kinds)]] += 1
        used += share
        entries = np.repeat(kinds, share)
        counts = np.bincount(entries, minlength=max(kinds) + 1)
        blocks.append(rng.permutation(entries).tolist() if limit is None else _shuffle(counts, limit, history, rng))
        history += blocks[-1]
    return blocks
