"""Measuring how much memory a call allocates."""

import tracemalloc


def peak_bytes(function, *args, **kwargs):
    """The most memory that Python and NumPy held at once for a call of ``function``."""
    tracemalloc.start()
    try:
        function(*args, **kwargs)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
