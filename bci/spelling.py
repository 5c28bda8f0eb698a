"""Naming options in messages as the caller spelt them, in all packages at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from decoders.core import spelling as in_decoders
from decoders.core.spelling import Spelling, option
from drivers.core import spelling as in_drivers

__all__ = ["Spelling", "current_spelling", "option", "spelt"]


def current_spelling() -> Spelling:
    """The spelling that ``option`` follows at this point."""
    return in_decoders.SPELLING.get()


@contextmanager
def spelt(spelling: Spelling) -> Iterator[None]:
    """Within the block, ``option`` follows ``spelling``."""
    decoders_token = in_decoders.SPELLING.set(spelling)
    drivers_token = in_drivers.SPELLING.set(spelling)
    try:
        yield
    finally:
        in_drivers.SPELLING.reset(drivers_token)
        in_decoders.SPELLING.reset(decoders_token)
