"""The one error this package raises for bad input, and the checks of a model's parts.

``bci --help`` imports this module, so it loads NumPy only when an array is checked.
"""

from typing import Any


class DecoderError(ValueError):
    """Trials, settings or a model cannot be used. The message names the cause and the next step."""


class BranchDesignError(DecoderError):
    """A ``BranchDesign`` is not installed, is not valid, or has failed. The model that names it may well be whole."""


def require(condition: object, what: str) -> None:
    """Check a model's part. The kernels index without bounds checks, so no shape is taken on trust."""
    if not condition:
        raise DecoderError(f"invalid {what}")


def require_array(array: Any, shape: tuple[int | None, ...], what: str) -> None:
    """Require finite float64 values in ``shape``, where None stands for any size above 0."""
    import numpy as np

    require(isinstance(array, np.ndarray) and array.dtype == np.float64 and array.ndim == len(shape), what)
    require(array.size, what)
    for wanted, size in zip(shape, array.shape, strict=True):
        require(wanted is None or wanted == size, what)
    require(np.isfinite(array).all(), what)


def require_counts(most: int, **counts: int) -> None:
    """Require each of ``counts`` to be an integer from 1 to ``most``."""
    for name, count in counts.items():
        require(type(count) is int and 1 <= count <= most, name)
