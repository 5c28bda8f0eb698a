"""The one error this package raises for bad input."""

import numpy as np


class DecoderError(ValueError):
    """Trials, settings or a model cannot be used. The message names the cause and the next step."""


def require(condition: object, what: str) -> None:
    """Check a model's part. The kernels index without bounds checks, so no shape is taken on trust."""
    if not condition:
        raise DecoderError(f"invalid {what}")


def require_array(array: np.ndarray, shape: tuple[int | None, ...], what: str) -> None:
    """Require finite float64 values in ``shape``, where None stands for any size above 0."""
    require(isinstance(array, np.ndarray) and array.dtype == np.float64 and array.ndim == len(shape), what)
    require(array.size and all(want in (None, got) for want, got in zip(shape, array.shape, strict=True)), what)
    require(np.isfinite(array).all(), what)


def require_counts(most: int, **counts: int) -> None:
    for name, count in counts.items():
        require(type(count) is int and 1 <= count <= most, name)
