"""Signal acquisition: stream descriptions, buffers, clocks, devices, LSL, files and the simulated participant.

The names in ``__all__`` are what you need to write a driver, and to send trigger codes. Three submodules are public
too, for drivers of directly connected devices:

- ``drivers.address`` parses a source string and its settings.
- ``drivers.devices.direct`` has the base class that makes timestamps, markers and reports of lost samples.
- ``drivers.trigger_line`` turns the levels of a trigger input into markers.

Every other submodule is internal.
"""

from drivers.core.base import Chunk, Driver
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo
from drivers.triggers.output import TriggerOutput, open_triggers

__all__ = ["Channel", "Chunk", "Driver", "SourceError", "StreamInfo", "TriggerOutput", "open_triggers"]
