"""``bci train``."""

from bci.training.train import train

__all__ = ["train"]
