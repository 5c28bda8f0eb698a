"""Samples in: stream descriptions, buffers, clocks, devices, LSL, files and the simulated participant.

The names in ``__all__`` are what a driver of your own needs, and trigger output. Every submodule is internal.
"""

from drivers.core.base import Chunk, Driver
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo
from drivers.triggers.output import TriggerOutput, open_triggers

__all__ = ["Channel", "Chunk", "Driver", "SourceError", "StreamInfo", "TriggerOutput", "open_triggers"]
