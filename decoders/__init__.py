"""Arrays in, probabilities out. Public are the two scikit-learn classifiers; for recordings, use ``bci``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from decoders.estimators import EegClassifier, FnirsClassifier

__all__ = ["EegClassifier", "FnirsClassifier"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a live session does not wait for scikit-learn."""
    if name not in __all__:
        raise AttributeError(f"module 'decoders' has no attribute '{name}'")
    return getattr(import_module("decoders.estimators"), name)
