"""SIMD kernels for small matrices: a product, and the eigendecomposition of four symmetric matrices at a time.

They compute what ``@`` and ``np.linalg.eigh`` do, faster at these sizes, and with sums that do not differ between
processors as LAPACK's do. The decomposition is Householder tridiagonalisation followed by the implicit QL algorithm.

Arrays are padded with zeros to ``size``, a multiple of four. Four matrices are interleaved as (size, size, 4), so that
each has one lane of a quad.
"""

from typing import Any

import numpy as np

from decoders.kernels.jit import kernel
from decoders.kernels.simd import any_of, broadcast, copysign, load, quad, sqrt, store, where

_MAX_QL_STEPS = 60  # for one eigenvalue

# The rows of `work` (4, size, 4).
_DIAGONAL = 0  # of the tridiagonal matrix; in the end, the eigenvalues
_OFF_DIAGONAL = 1
_PRODUCT = 2  # of a Householder vector and a matrix
_BETA = 3  # of each reflection I - beta v v', where beta = 2 / v'v


@kernel
def _four_terms(left: np.ndarray, t: int, i: int, rows: Any) -> Any:
    """The sum of ``left[t + k, i] * rows[k]`` over the four quads ``rows``."""
    first_two = broadcast(left, (t, i)) * rows[0] + broadcast(left, (t + 1, i)) * rows[1]
    return first_two + (broadcast(left, (t + 2, i)) * rows[2] + broadcast(left, (t + 3, i)) * rows[3])


@kernel
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray, upper_only: bool) -> None:
    """Write ``left.T @ right`` into ``out``, in blocks of four by four, with each sum taken four terms at a time.

    With ``upper_only``, the blocks below the diagonal are left as they were.
    """
    for i in range(0, out.shape[0], 4):
        for j in range(i if upper_only else 0, out.shape[1], 4):
            sum0 = sum1 = sum2 = sum3 = quad(0.0)
            for t in range(0, len(left), 4):
                rows = load(right, (t, j)), load(right, (t + 1, j)), load(right, (t + 2, j)), load(right, (t + 3, j))
                sum0 = sum0 + _four_terms(left, t, i, rows)
                sum1 = sum1 + _four_terms(left, t, i + 1, rows)
                sum2 = sum2 + _four_terms(left, t, i + 2, rows)
                sum3 = sum3 + _four_terms(left, t, i + 3, rows)
            store(out, (i, j), sum0)
            store(out, (i + 1, j), sum1)
            store(out, (i + 2, j), sum2)
            store(out, (i + 3, j), sum3)


@kernel
def _householder_product(reflections: np.ndarray, i: int, matrix: np.ndarray, work: np.ndarray) -> None:
    """Set ``work[_PRODUCT]`` to beta v' times the leading block (i, i) of ``matrix``, where v is ``reflections[i]``."""
    beta = load(work, (_BETA, i))
    for j in range(i):
        store(work, (_PRODUCT, j), 0.0)
    for k in range(i):
        factor = load(reflections, (i, k)) * beta
        for j in range(i):
            store(work, (_PRODUCT, j), load(work, (_PRODUCT, j)) + factor * load(matrix, (k, j)))


@kernel
def _tridiagonalise(matrix: np.ndarray, n: int, work: np.ndarray) -> None:
    """Reduce ``matrix`` to the two diagonals in ``work``. Each row is left holding its Householder vector v."""
    for i in range(n - 1, 0, -1):
        squared_norm = quad(0.0)
        subdiagonal = load(matrix, (i, i - 1))
        for j in range(i):
            squared_norm = squared_norm + load(matrix, (i, j)) * load(matrix, (i, j))
        is_reduced = squared_norm < (1e-290 if i > 1 else np.inf)  # then the row needs no reflection
        alpha = -1.0 * copysign(sqrt(squared_norm), subdiagonal)
        beta = where(is_reduced, 0.0, 1 / (squared_norm - subdiagonal * alpha))
        store(work, (_DIAGONAL, i), load(matrix, (i, i)))
        store(work, (_OFF_DIAGONAL, i - 1), where(is_reduced, subdiagonal, alpha))
        store(work, (_BETA, i), beta)
        store(matrix, (i, i - 1), where(is_reduced, subdiagonal, subdiagonal - alpha))

        # With p = beta A v and w = p - (beta p'v / 2) v, the reflected block is A - v w' - w v'.
        _householder_product(matrix, i, matrix, work)
        along_v = quad(0.0)
        for j in range(i):
            along_v = along_v + load(work, (_PRODUCT, j)) * load(matrix, (i, j))
        along_v = along_v * (beta / 2)
        for j in range(i):
            store(work, (_PRODUCT, j), load(work, (_PRODUCT, j)) - along_v * load(matrix, (i, j)))
        for k in range(i):
            v_k = load(matrix, (i, k))
            w_k = load(work, (_PRODUCT, k))
            for j in range(i):
                change = v_k * load(work, (_PRODUCT, j)) + w_k * load(matrix, (i, j))
                store(matrix, (k, j), load(matrix, (k, j)) - change)
    store(work, (_DIAGONAL, 0), load(matrix, (0, 0)))
    store(work, (_OFF_DIAGONAL, n - 1), 0.0)


@kernel
def _accumulate_reflections(reflections: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """Set ``vectors`` to the transposed product of the reflections, which is built from the smallest outwards."""
    for i in range(len(vectors)):
        for j in range(len(vectors)):
            store(vectors, (i, j), 1.0 if i == j and i < n else 0.0)
    for i in range(2, n):
        _householder_product(reflections, i, vectors, work)
        for k in range(i):
            v_k = load(reflections, (i, k))
            for j in range(i):
                store(vectors, (k, j), load(vectors, (k, j)) - v_k * load(work, (_PRODUCT, j)))
    for i in range(n):
        for j in range(i):
            below = load(vectors, (i, j))
            store(vectors, (i, j), load(vectors, (j, i)))
            store(vectors, (j, i), below)


@kernel
def _rotate(vectors: np.ndarray, i: int, width: int, sine: Any, cosine: Any) -> None:
    """Apply a Givens rotation to the first ``width`` quads of rows ``i`` and ``i + 1``."""
    for j in range(width):
        upper = load(vectors, (i, j))
        lower = load(vectors, (i + 1, j))
        store(vectors, (i, j), cosine * upper - sine * lower)
        store(vectors, (i + 1, j), sine * upper + cosine * lower)


@kernel
def _ql_step(first: int, n: int, vectors: np.ndarray, width: int, work: np.ndarray) -> bool:
    """Take one implicit QL step with Wilkinson's shift. Returns False, instead, if eigenvalue ``first`` is found.

    It has to be found in all four lanes. In each lane, the step chases a bulge up from row ``last``, the end of the
    unreduced block that starts at row ``first``.
    """
    last = quad(n - 1)
    bottom = load(work, (_DIAGONAL, n - 1))
    for i in range(n - 2, first - 1, -1):
        diagonal = load(work, (_DIAGONAL, i))
        below = load(work, (_DIAGONAL, i + 1))
        is_coupled = abs(load(work, (_OFF_DIAGONAL, i))) > 1e-13 * (abs(diagonal) + abs(below))
        last = where(is_coupled, last, i)
        bottom = where(is_coupled, bottom, diagonal)
    if not any_of(last > first):
        return False

    top = load(work, (_DIAGONAL, first))
    top_coupling = load(work, (_OFF_DIAGONAL, first))
    delta = (load(work, (_DIAGONAL, first + 1)) - top) / (2 * top_coupling)
    pivot = bottom - top + top_coupling / (delta + copysign(sqrt(delta * delta + 1), delta))  # bottom less the shift
    sine = cosine = quad(1.0)
    correction = quad(0.0)  # that the latest rotation made to the diagonal
    has_pending = False
    pending_sine = sine
    pending_cosine = cosine
    for i in range(n - 2, first - 1, -1):
        in_block = last > i
        if not any_of(in_block):
            continue
        bulge = sine * load(work, (_OFF_DIAGONAL, i))
        coupling = cosine * load(work, (_OFF_DIAGONAL, i))
        radius = sqrt(bulge * bulge + pivot * pivot)
        below = load(work, (_DIAGONAL, i + 1))
        rotates = where(in_block, radius, 0.0) > 0
        s = where(rotates, bulge / radius, 0.0)
        c = where(rotates, pivot / radius, 1.0)
        diagonal = below - correction
        rotated = (load(work, (_DIAGONAL, i)) - diagonal) * s + 2 * c * coupling
        sine = where(in_block, s, sine)
        cosine = where(in_block, c, cosine)
        correction = s * rotated
        pivot = where(in_block, c * rotated - coupling, pivot)
        store(work, (_DIAGONAL, i + 1), diagonal + correction)
        off_diagonal = where(last > i + 1, radius, 0.0)
        store(work, (_OFF_DIAGONAL, i + 1), where(in_block, off_diagonal, load(work, (_OFF_DIAGONAL, i + 1))))
        # The vectors follow one rotation behind, so the processor has work while it waits for the square root above.
        if has_pending:
            _rotate(vectors, i + 1, width, pending_sine, pending_cosine)
        has_pending = True
        pending_sine = s
        pending_cosine = c
    _rotate(vectors, first, width, pending_sine, pending_cosine)
    store(work, (_DIAGONAL, first), top - correction)
    store(work, (_OFF_DIAGONAL, first), where(last > first, pivot, top_coupling))
    return True


@kernel
def _diagonalise(n: int, vectors: np.ndarray, width: int, work: np.ndarray) -> None:
    """Find the eigenvalues of the tridiagonal matrices in ``work``, from the top down, and rotate ``vectors`` along."""
    for first in range(n):
        for _ in range(_MAX_QL_STEPS):
            if not _ql_step(first, n, vectors, width, work):
                break


@kernel
def decompose(matrices: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """Find the eigenvalues and eigenvectors of four symmetric ``matrices`` (size, size, 4) with at most ``n`` rows.

    ``work`` is (4, size, 4). The eigenvalues go into ``work[0]``, unsorted, and the eigenvectors into the rows of
    ``vectors`` (size, size, 4). The matrices are overwritten. None has any effect on the result of another.
    """
    _tridiagonalise(matrices, n, work)
    _accumulate_reflections(matrices, n, vectors, work)
    _diagonalise(n, vectors, n, work)


@kernel
def decompose_one(copies: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """Do as ``decompose`` does, but faster, for four ``copies`` of one matrix. The result is in lane 0 only.

    All lanes make the same rotations, so each takes a quarter of the eigenvectors' columns.
    """
    _tridiagonalise(copies, n, work)
    _accumulate_reflections(copies, n, vectors, work)
    for i in range(n):
        for j in range(len(vectors)):
            vectors[i, j >> 2, j & 3] = vectors[i, j, 0]
    _diagonalise(n, vectors, len(vectors) // 4, work)
    for i in range(n):
        for j in range(len(vectors) - 1, -1, -1):
            vectors[i, j, 0] = vectors[i, j >> 2, j & 3]


@kernel
def compose(
    values: np.ndarray, vectors: np.ndarray, lane: int, n: int, spare: np.ndarray, out: np.ndarray, upper_only: bool
) -> None:
    """Write V' diag(values) V into ``out`` (size, size), from the first ``n`` eigenvalues and vectors of one ``lane``.

    ``values`` is (size, 4), ``vectors`` (size, size, 4) and ``spare`` (2, size, size). See ``multiply`` for
    ``upper_only``.
    """
    for i in range(len(out)):
        value = values[i, lane] if i < n else 0.0
        for j in range(len(out)):
            spare[1, i, j] = vectors[i, j, np.uint64(lane)]
        for j in range(0, len(out), 4):
            store(spare, (0, i, j), value * load(spare, (1, i, j)))
    multiply(spare[0], spare[1], out, upper_only)
