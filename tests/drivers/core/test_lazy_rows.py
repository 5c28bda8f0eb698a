"""Rows that stay in a file, against the arrays that they stand in for."""

import numpy as np

from drivers.core.lazy_rows import in_memory, kept_rows, stored_rows, true_spans


def test_kept_rows_are_those_of_a_mask(monkeypatch):
    monkeypatch.setattr("drivers.core.lazy_rows._BLOCK_VALUES", 14)
    rng = np.random.default_rng(0)
    for _ in range(200):
        array = rng.random((rng.integers(40), 2))
        mask = rng.random(len(array)) < rng.choice([0, 0.5, 0.9, 1])
        stored = stored_rows(len(array), lambda start, stop, array=array: array[start:stop], int(rng.integers(9)))
        kept = kept_rows(stored, [(0, 0), *true_spans(mask)])
        start, stop = rng.integers(45, size=2)
        assert np.array_equal(kept[start:stop], array[mask][start:stop])
        assert np.array_equal(in_memory(kept), array[mask])
        assert np.array_equal(kept_rows(array, true_spans(mask)), array[mask])
