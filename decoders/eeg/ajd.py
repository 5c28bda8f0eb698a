"""Multiclass CSP by approximate joint diagonalisation (AJD), as in Ning (2023).

The class covariances are diagonalised jointly under Pham's criterion, by the quasi-Newton method of Ablin, Cardoso
and Gramfort (2019). Filters are ranked by Grosse-Wentrup and Buss's (2008) estimate of their mutual information.
"""

import numpy as np

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-6  # of the gradient's largest entry


def _pham_criterion(matrices: np.ndarray) -> float:
    """How far ``matrices`` (n_matrices, n, n) are from diagonal: the mean of log det diag(M) - log det M."""
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    return float((np.log(diagonals).sum(axis=1) - np.linalg.slogdet(matrices)[1]).mean())


def _line_search(matrices: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
    """The longest step (n, n) along ``direction`` that lowers the criterion, or None if twelve lengths all fail."""
    loss = _pham_criterion(matrices)
    for length in 0.5 ** np.arange(12):
        step = np.eye(len(direction)) + length * direction
        if _pham_criterion(step @ matrices @ step.T) < loss:
            return np.asarray(step)
    return None


def diagonalise_jointly(matrices: np.ndarray) -> np.ndarray:
    """A matrix B (n, n) that makes B M B' nearly diagonal for all positive definite ``matrices`` (n_matrices, n, n)."""
    from scipy.linalg import eigh

    basis = eigh(matrices[0], matrices.mean(axis=0))[1].T  # exact for two
    transformed = basis @ matrices @ basis.T
    for _ in range(_MAX_ITERATIONS):
        diagonals = np.diagonal(transformed, axis1=1, axis2=2)
        gradient = (transformed / diagonals[:, :, None]).mean(axis=0) - np.eye(len(basis))
        if np.abs(gradient).max() < _TOLERANCE:
            break
        hessian = (diagonals[:, None, :] / diagonals[:, :, None]).mean(axis=0)  # its approximation, pair by pair
        direction = (gradient.T - gradient * hessian.T) / np.maximum(hessian * hessian.T - 1, 1e-4)
        step = _line_search(transformed, direction)
        if step is None:
            break
        basis = step @ basis
        transformed = step @ transformed @ step.T
    return np.asarray(basis)


def most_informative(matrices: np.ndarray, n_filters: int) -> np.ndarray:
    """The filters (n_filters, n) that tell most about equally likely classes, given covariances (n_classes, n, n)."""
    basis = diagonalise_jointly(matrices)
    variances = np.einsum("ki,cij,kj->ck", basis, matrices, basis)  # (n_classes, n)
    mean_variances = variances.mean(axis=0)
    basis = basis / np.sqrt(mean_variances)[:, None]
    variances = variances / mean_variances
    information = -0.5 * np.log(variances).mean(axis=0) - 3 / 16 * ((variances**2).mean(axis=0) - 1) ** 2
    # The estimate is a series that holds for small differences. Its second term must not bury a large one.
    information = np.maximum(information, -0.25 * np.log(variances).mean(axis=0))
    return np.asarray(basis[np.argsort(-information, kind="stable")[:n_filters]])
