"""Kernels for small matrices. LAPACK would do, but its sums differ between processors, and so would replays.

Arrays are padded with zeros to a multiple of four. Symmetric matrices are decomposed four at a time: (size, size, 4).
"""

from typing import Any

import numpy as np

from decoders.kernels.jit import kernel
from decoders.kernels.simd import any_of, load, quad, repeat, root, store, where, with_sign

_MOST_SWEEPS = 60
_DIAGONAL, _BESIDE, _PUSH, _SIZES = range(4)  # the rows of `work`


@kernel
def _four_terms(left: np.ndarray, t: int, i: int, rows: Any) -> Any:
    first = repeat(left, (t, i)) * rows[0] + repeat(left, (t + 1, i)) * rows[1]
    return first + (repeat(left, (t + 2, i)) * rows[2] + repeat(left, (t + 3, i)) * rows[3])


@kernel
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray, is_upper: bool) -> None:
    """out = left.T @ right, with each sum taken four terms at a time. ``is_upper``: only that triangle is needed."""
    for i in range(0, out.shape[0], 4):
        for j in range(i if is_upper else 0, out.shape[1], 4):
            a = b = c = d = quad(0.0)
            for t in range(0, len(left), 4):
                rows = load(right, (t, j)), load(right, (t + 1, j)), load(right, (t + 2, j)), load(right, (t + 3, j))
                a, b = a + _four_terms(left, t, i, rows), b + _four_terms(left, t, i + 1, rows)
                c, d = c + _four_terms(left, t, i + 2, rows), d + _four_terms(left, t, i + 3, rows)
            store(out, (i, j), a)
            store(out, (i + 1, j), b)
            store(out, (i + 2, j), c)
            store(out, (i + 3, j), d)


@kernel
def _pushed(matrix: np.ndarray, i: int, other: np.ndarray, work: np.ndarray) -> None:
    """The scaled normal of reflection ``i``, times the leading block of ``other``."""
    size = load(work, (_SIZES, i))
    for j in range(i):
        store(work, (_PUSH, j), 0.0)
    for k in range(i):
        share = load(matrix, (i, k)) * size
        for j in range(i):
            store(work, (_PUSH, j), load(work, (_PUSH, j)) + share * load(other, (k, j)))


@kernel
def _tridiagonalise(matrix: np.ndarray, n: int, work: np.ndarray) -> None:
    """Householder's reflections. Each row is left holding its reflection's normal."""
    for i in range(n - 1, 0, -1):
        norm, near = quad(0.0), load(matrix, (i, i - 1))
        for j in range(i):
            norm = norm + load(matrix, (i, j)) * load(matrix, (i, j))
        is_done = norm < (1e-290 if i > 1 else np.inf)
        length = -1.0 * with_sign(root(norm), near)
        size = where(is_done, 0.0, 1 / (norm - near * length))
        store(work, (_DIAGONAL, i), load(matrix, (i, i)))
        store(work, (_BESIDE, i - 1), where(is_done, near, length))
        store(work, (_SIZES, i), size)
        store(matrix, (i, i - 1), where(is_done, near, near - length))
        _pushed(matrix, i, matrix, work)
        along = quad(0.0)
        for j in range(i):
            along = along + load(work, (_PUSH, j)) * load(matrix, (i, j))
        along = along * (size / 2)
        for j in range(i):
            store(work, (_PUSH, j), load(work, (_PUSH, j)) - along * load(matrix, (i, j)))
        for k in range(i):
            normal, own = load(matrix, (i, k)), load(work, (_PUSH, k))
            for j in range(i):
                change = normal * load(work, (_PUSH, j)) + own * load(matrix, (i, j))
                store(matrix, (k, j), load(matrix, (k, j)) - change)
    store(work, (_DIAGONAL, 0), load(matrix, (0, 0)))
    store(work, (_BESIDE, n - 1), 0.0)


@kernel
def _basis(matrix: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """The reflections' product, from the smallest outwards, and then transposed."""
    for i in range(len(vectors)):
        for j in range(len(vectors)):
            store(vectors, (i, j), 1.0 if i == j and i < n else 0.0)
    for i in range(2, n):
        _pushed(matrix, i, vectors, work)
        for k in range(i):
            normal = load(matrix, (i, k))
            for j in range(i):
                store(vectors, (k, j), load(vectors, (k, j)) - normal * load(work, (_PUSH, j)))
    for i in range(n):
        for j in range(i):
            below = load(vectors, (i, j))
            store(vectors, (i, j), load(vectors, (j, i)))
            store(vectors, (j, i), below)


@kernel
def _rotate(vectors: np.ndarray, i: int, width: int, sine: Any, cosine: Any) -> None:
    for j in range(width):
        upper, lower = load(vectors, (i, j)), load(vectors, (i + 1, j))
        store(vectors, (i, j), cosine * upper - sine * lower)
        store(vectors, (i + 1, j), sine * upper + cosine * lower)


@kernel
def _sweep(first: int, n: int, vectors: np.ndarray, width: int, work: np.ndarray) -> bool:
    """One step of the QL iteration with Wilkinson's shift, unless eigenvalue ``first`` is found in all four.

    In each it reaches up from ``last``, the end of the block that ``first`` belongs to.
    """
    last, bottom = quad(n - 1), load(work, (_DIAGONAL, n - 1))
    for i in range(n - 2, first - 1, -1):
        value, below = load(work, (_DIAGONAL, i)), load(work, (_DIAGONAL, i + 1))
        is_tied = abs(load(work, (_BESIDE, i))) > 1e-13 * (abs(value) + abs(below))
        last, bottom = where(is_tied, last, i), where(is_tied, bottom, value)
    if not any_of(last > first):
        return False
    top, edge = load(work, (_DIAGONAL, first)), load(work, (_BESIDE, first))
    lean = (load(work, (_DIAGONAL, first + 1)) - top) / (2 * edge)
    bulge = bottom - top + edge / (lean + with_sign(root(lean * lean + 1), lean))
    sine, cosine, moved = quad(1.0), quad(1.0), quad(0.0)
    is_behind, due_sine, due_cosine = False, sine, cosine
    for i in range(n - 2, first - 1, -1):
        is_in = last > i
        if not any_of(is_in):
            continue
        across, along = sine * load(work, (_BESIDE, i)), cosine * load(work, (_BESIDE, i))
        radius, below = root(across * across + bulge * bulge), load(work, (_DIAGONAL, i + 1))
        turns = where(is_in, radius, 0.0) > 0
        s, c = where(turns, across / radius, 0.0), where(turns, bulge / radius, 1.0)
        value = below - moved
        turned = (load(work, (_DIAGONAL, i)) - value) * s + 2 * c * along
        sine, cosine = where(is_in, s, sine), where(is_in, c, cosine)
        moved, bulge = s * turned, where(is_in, c * turned - along, bulge)
        store(work, (_DIAGONAL, i + 1), value + moved)
        store(work, (_BESIDE, i + 1), where(is_in, where(last > i + 1, radius, 0.0), load(work, (_BESIDE, i + 1))))
        # The vectors follow one rotation behind, so the processor has work while it waits for the root above.
        if is_behind:
            _rotate(vectors, i + 1, width, due_sine, due_cosine)
        is_behind, due_sine, due_cosine = True, s, c
    _rotate(vectors, first, width, due_sine, due_cosine)
    store(work, (_DIAGONAL, first), top - moved)
    store(work, (_BESIDE, first), where(last > first, bulge, edge))
    return True


@kernel
def _iterate(n: int, vectors: np.ndarray, width: int, work: np.ndarray) -> None:
    for first in range(n):
        for _ in range(_MOST_SWEEPS):
            if not _sweep(first, n, vectors, width, work):
                break


@kernel
def decompose(matrices: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """Of four ``matrices`` with at most ``n`` rows: eigenvalues into work[0], and eigenvectors as rows.

    ``work`` is (4, size, 4). The matrices are spoilt. None has any effect on the result of another.
    """
    _tridiagonalise(matrices, n, work)
    _basis(matrices, n, vectors, work)
    _iterate(n, vectors, n, work)


@kernel
def decompose_one(copies: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """The same for four ``copies`` of one matrix, with the result in the first place only.

    All four turn alike, so each takes a quarter of the columns.
    """
    _tridiagonalise(copies, n, work)
    _basis(copies, n, vectors, work)
    for i in range(n):
        for j in range(len(vectors)):
            vectors[i, j >> 2, j & 3] = vectors[i, j, 0]
    _iterate(n, vectors, len(vectors) // 4, work)
    for i in range(n):
        for j in range(len(vectors) - 1, -1, -1):
            vectors[i, j, 0] = vectors[i, j >> 2, j & 3]


@kernel
def compose(
    values: np.ndarray, vectors: np.ndarray, which: int, n: int, spare: np.ndarray, out: np.ndarray, is_upper: bool
) -> None:
    """The matrix with the first ``n`` of these eigenvalues (size, 4) and eigenvectors, for one of the four."""
    for i in range(len(out)):
        value = values[i, which] if i < n else 0.0
        for j in range(len(out)):
            spare[1, i, j] = vectors[i, j, np.uint64(which)]
        for j in range(0, len(out), 4):
            store(spare, (0, i, j), value * load(spare, (1, i, j)))
    multiply(spare[0], spare[1], out, is_upper)
