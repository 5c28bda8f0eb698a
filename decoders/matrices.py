"""Kernels for small symmetric matrices. LAPACK would do, but its sums differ between processors, and so would replays.

Matrices are square arrays of a size that is a multiple of four, of which the first ``n`` rows and columns count.
"""

import math

import numpy as np

from decoders.jit import kernel

_MOST_SWEEPS = 60


@kernel
def multiply(left: np.ndarray, right: np.ndarray, n: int, out: np.ndarray) -> None:
    """out[:n] = (left.T @ right)[:n], for ``left`` and ``right`` with a multiple of four rows."""
    size = out.shape[1]
    for i in range(n):
        for j in range(size):
            out[i, j] = 0.0
        for t in range(0, left.shape[0], 4):
            a0, a1, a2, a3 = left[t, i], left[t + 1, i], left[t + 2, i], left[t + 3, i]
            for j in range(size):
                out[i, j] += (a0 * right[t, j] + a1 * right[t + 1, j]) + (a2 * right[t + 2, j] + a3 * right[t + 3, j])


@kernel
def _tridiagonalise(matrix: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """Householder's reflections. The diagonal goes to work[0], the one beside it to work[1], the basis to rows."""
    diagonal, beside, push, sizes = work[0], work[1], work[2], work[3]
    for i in range(n - 1, 0, -1):
        norm = 0.0
        for j in range(i):
            norm += matrix[i, j] * matrix[i, j]
        diagonal[i], beside[i - 1], sizes[i] = matrix[i, i], matrix[i, i - 1], 0.0
        if i == 1 or norm < 1e-290:
            continue
        length = -math.copysign(math.sqrt(norm), matrix[i, i - 1])
        half = norm - matrix[i, i - 1] * length
        beside[i - 1], sizes[i] = length, 1 / half
        matrix[i, i - 1] -= length  # the row now holds the reflection's normal
        for j in range(i):
            push[j] = 0.0
        for k in range(i):
            share = matrix[i, k] * sizes[i]
            for j in range(i):
                push[j] += share * matrix[k, j]
        along = 0.0
        for j in range(i):
            along += push[j] * matrix[i, j]
        along *= sizes[i] / 2
        for j in range(i):
            push[j] -= along * matrix[i, j]
        for k in range(i):
            normal, own = matrix[i, k], push[k]
            for j in range(i):
                matrix[k, j] -= normal * push[j] + own * matrix[i, j]
    diagonal[0], beside[n - 1] = matrix[0, 0], 0.0
    # The reflections' product, from the smallest outwards, and then transposed.
    for i in range(len(vectors)):
        for j in range(len(vectors)):
            vectors[i, j] = 1.0 if i == j and i < n else 0.0
    for i in range(2, n):
        for j in range(i):
            push[j] = 0.0
        for k in range(i):
            share = matrix[i, k] * sizes[i]
            for j in range(i):
                push[j] += share * vectors[k, j]
        for k in range(i):
            normal = matrix[i, k]
            for j in range(i):
                vectors[k, j] -= normal * push[j]
    for i in range(n):
        for j in range(i):
            vectors[i, j], vectors[j, i] = vectors[j, i], vectors[i, j]


@kernel
def decompose(matrix: np.ndarray, n: int, vectors: np.ndarray, work: np.ndarray) -> None:
    """Eigenvalues into work[0] and eigenvectors into the rows of ``vectors``. ``matrix`` is spoilt.

    ``work`` has four rows. This is the QL iteration with Wilkinson's shift.
    """
    _tridiagonalise(matrix, n, vectors, work)
    values, beside, size = work[0], work[1], len(vectors)
    for first in range(n):
        for _ in range(_MOST_SWEEPS):
            last = first
            while last < n - 1 and abs(beside[last]) > 1e-13 * (abs(values[last]) + abs(values[last + 1])):
                last += 1
            if last == first:
                break
            lean = (values[first + 1] - values[first]) / (2 * beside[first])
            bulge = values[last] - values[first] + beside[first] / (lean + math.copysign(math.sqrt(lean**2 + 1), lean))
            sine, cosine, moved = 1.0, 1.0, 0.0
            for i in range(last - 1, first - 1, -1):
                across, along = sine * beside[i], cosine * beside[i]
                radius = math.sqrt(across * across + bulge * bulge)
                beside[i + 1] = radius
                sine, cosine = (across / radius, bulge / radius) if radius > 0 else (0.0, 1.0)
                value = values[i + 1] - moved
                turned = (values[i] - value) * sine + 2 * cosine * along
                moved = sine * turned
                values[i + 1], bulge = value + moved, cosine * turned - along
                for j in range(size):
                    upper, lower = vectors[i, j], vectors[i + 1, j]
                    vectors[i, j], vectors[i + 1, j] = cosine * upper - sine * lower, sine * upper + cosine * lower
            values[first] -= moved
            beside[first], beside[last] = bulge, 0.0


@kernel
def compose(values: np.ndarray, vectors: np.ndarray, n: int, spare: np.ndarray, out: np.ndarray) -> None:
    """The matrix with these eigenvalues, and these eigenvectors as rows."""
    for i in range(len(vectors)):
        value = values[i] if i < n else 0.0
        for j in range(len(vectors)):
            spare[i, j] = value * vectors[i, j]
    multiply(spare, vectors, n, out)
