"""Spatial filters for any number of classes, as in Ning (2023).

The class covariances are diagonalised jointly under Pham's criterion, by the quasi-Newton method of Ablin, Cardoso
and Gramfort (2019). Filters are ranked by Grosse-Wentrup and Buss's (2008) estimate of their mutual information.
"""

import numpy as np

_MOST_STEPS = 200
_TOLERANCE = 1e-6


def _off_diagonality(matrices: np.ndarray) -> float:
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    return float((np.log(diagonals).sum(axis=1) - np.linalg.slogdet(matrices)[1]).mean())


def diagonalise_jointly(matrices: np.ndarray) -> np.ndarray:
    """B (n, n), so that B M B' is nearly diagonal for each of the positive definite ``matrices`` (n_matrices, n, n)."""
    from scipy.linalg import eigh

    unit = np.eye(matrices.shape[1])
    basis = eigh(matrices[0], matrices.mean(axis=0))[1].T  # exact for two
    turned = basis @ matrices @ basis.T
    loss = _off_diagonality(turned)
    for _ in range(_MOST_STEPS):
        diagonals = np.diagonal(turned, axis1=1, axis2=2)
        gradient = (turned / diagonals[:, :, None]).mean(axis=0) - unit
        if np.abs(gradient).max() < _TOLERANCE:
            break
        curvature = (diagonals[:, None, :] / diagonals[:, :, None]).mean(axis=0)
        direction = (gradient.T - gradient * curvature.T) / np.maximum(curvature * curvature.T - 1, 1e-4)
        for length in 0.5 ** np.arange(12):
            step = unit + length * direction
            if (lower := _off_diagonality(tried := step @ turned @ step.T)) < loss:
                break
        else:
            break
        basis, turned, loss = step @ basis, tried, lower
    return np.asarray(basis)


def most_informative(matrices: np.ndarray, n_filters: int) -> np.ndarray:
    """Filters (n_filters, n) from the covariances of equally likely classes (n_classes, n, n)."""
    basis = diagonalise_jointly(matrices)
    variances = np.einsum("ki,cij,kj->ck", basis, matrices, basis)
    basis, variances = basis / np.sqrt(variances.mean(axis=0))[:, None], variances / variances.mean(axis=0)
    information = -0.5 * np.log(variances).mean(axis=0) - 3 / 16 * ((variances**2).mean(axis=0) - 1) ** 2
    # The estimate is a series that holds for small differences. Its second term must not bury a large one.
    information = np.maximum(information, -0.25 * np.log(variances).mean(axis=0))
    return np.asarray(basis[np.argsort(-information, kind="stable")[:n_filters]])
