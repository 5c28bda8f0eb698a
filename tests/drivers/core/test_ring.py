import threading

import numpy as np
import pytest

from drivers.core.ring import RingBuffer


def numbered(start, count):
    index = np.arange(start, start + count, dtype=float)
    return np.column_stack((index, -index)), index / 100


@pytest.mark.parametrize("seed", range(20))
def test_each_reader_gets_every_sample_or_is_told_how_many_it_lost(seed):
    rng = np.random.default_rng(seed)
    capacity = int(rng.integers(1, 40))
    ring = RingBuffer(capacity, 2, "float64")
    readers = [ring.reader() for _ in range(3)]
    chances_to_read = (1.0, 0.5, 0.1)
    expected_positions = [0, 0, 0]
    expected_losses = [0, 0, 0]
    offsets = []  # of every sample that was written
    for step in range(300):
        limit = 2 * capacity if rng.random() < 0.1 else capacity // 3 + 2
        count = int(rng.integers(0, limit))
        ring.write(*numbered(len(offsets), count), offset=step)
        offsets += [step] * count
        for index, reader in enumerate(readers):
            if rng.random() > chances_to_read[index]:
                continue
            block = reader.read()
            start = max(expected_positions[index], len(offsets) - capacity)
            if start == len(offsets):
                assert block is None
                continue
            samples, timestamps = numbered(start, len(offsets) - start)
            assert (block.start, block.lost) == (start, start - expected_positions[index])
            assert np.array_equal(block.samples, samples) and np.array_equal(block.timestamps, timestamps)
            assert block.offsets.tolist() == offsets[start:]
            expected_positions[index] = len(offsets)
            expected_losses[index] += block.lost
            assert reader.n_lost == expected_losses[index]
    assert readers[2].n_lost > 0


def test_a_block_is_a_copy_and_a_late_reader_starts_at_the_end():
    ring = RingBuffer(4, 2, "float64")
    ring.write(*numbered(0, 3))
    reader = ring.reader()
    ring.write(*numbered(3, 1))
    block = reader.read()
    ring.write(*numbered(4, 4))
    assert block.samples[:, 0].tolist() == [3]


def test_a_reader_never_sees_a_half_written_chunk():
    ring = RingBuffer(64, 2, "float64")
    total = 7 * 5000
    reader = ring.reader()
    writer = threading.Thread(target=lambda: [ring.write(*numbered(start, 7)) for start in range(0, total, 7)])
    writer.start()
    n_read = 0
    while reader.position < total:
        if block := reader.read():
            assert np.array_equal(block.samples, numbered(block.start, len(block.timestamps))[0])
            n_read += len(block.timestamps)
    writer.join()
    assert n_read + reader.n_lost == total


def test_a_chunk_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"\(3, 2\), got \(3, 1\)"):
        RingBuffer(4, 2, "float64").write(np.zeros((3, 1)), np.zeros(3))
