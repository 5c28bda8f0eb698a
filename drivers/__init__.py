"""Samples in: stream descriptions, buffers, clocks, LSL, files and the simulated participant.

The names in ``__all__`` are what a driver of your own needs. Every submodule is internal.
"""

from drivers.base import Chunk, Driver
from drivers.errors import SourceError
from drivers.stream import Channel, StreamInfo

__all__ = ["Channel", "Chunk", "Driver", "SourceError", "StreamInfo"]
