"""The SIMD matrix kernels against NumPy."""

import numpy as np
import pytest

from decoders.kernels.linalg import compose, decompose, decompose_one, multiply

SIZE = 32


def awkward_matrices(rng, n):
    """Symmetric matrices (n, n), full and diagonal, whose eigenvalues are random, equal, zero, far apart or 0 and 1."""
    spectra = (rng.random(n), np.ones(n), np.zeros(n), 10.0 ** rng.uniform(-14, 0, n), rng.integers(0, 2, n))
    bases = (np.linalg.qr(rng.standard_normal((n, n)))[0], np.eye(n))
    matrices = [basis * spectra[index] @ basis.T for index in rng.permutation(5) for basis in bases]
    return [(matrix + matrix.T) / 2 for matrix in matrices]


def decomposed(four, solver=decompose):
    matrices = np.zeros((SIZE, SIZE, 4))
    for lane, matrix in enumerate(four):
        matrices[: len(matrix), : len(matrix), lane] = matrix
    vectors = np.zeros((SIZE, SIZE, 4))
    work = np.zeros((4, SIZE, 4))
    solver(matrices, max(map(len, four)), vectors, work)
    return work[0], vectors


@pytest.mark.parametrize("n", [1, 2, 3, 8, 21, 32])
def test_the_eigen_kernel_agrees_with_lapack_on_awkward_matrices(n):
    """Each matrix has three smaller or larger ones beside it, and comes out as it does beside copies of itself."""
    rng = np.random.default_rng(n)
    by_lane = [awkward_matrices(rng, n_rows) for n_rows in (n, max(n - 3, 1), n, min(n + 2, SIZE))]
    for four in zip(*by_lane, strict=True):
        values, vectors = decomposed(four)
        for lane, matrix in enumerate(four):
            n_rows = len(matrix)
            axes = vectors[:n_rows, :n_rows, lane]
            np.testing.assert_allclose(np.sort(values[:n_rows, lane]), np.linalg.eigvalsh(matrix), atol=1e-13)
            np.testing.assert_allclose(axes @ axes.T, np.eye(n_rows), atol=1e-13)

            composed = np.zeros((SIZE, SIZE))
            compose(values, vectors, lane, n_rows, np.zeros((2, SIZE, SIZE)), composed, False)
            np.testing.assert_allclose(composed[:n_rows, :n_rows], matrix, atol=1e-13)

            values_alone, vectors_alone = decomposed([matrix] * 4, decompose_one)
            assert np.array_equal(values_alone[:n_rows, 0], values[:n_rows, lane])
            assert np.array_equal(vectors_alone[:n_rows, :n_rows, 0], axes)


@pytest.mark.parametrize("seed", range(4))
def test_the_product_agrees_with_numpy(seed):
    rng = np.random.default_rng(seed)
    n_terms, n_rows, n_columns = 4 * rng.integers(1, 9, 3)
    left = rng.standard_normal((n_terms, n_rows))
    right = rng.standard_normal((n_terms, n_columns))
    for upper_only, part in ((False, np.asarray), (True, np.triu)):
        product = np.zeros((n_rows, n_columns))
        multiply(left, right, product, upper_only)
        np.testing.assert_allclose(part(product), part(left.T @ right), atol=1e-12)
