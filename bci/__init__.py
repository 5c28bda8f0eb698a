"""A real-time EEG + fNIRS brain-computer interface.

There is one function per command. Each returns the object that the command's ``--json`` prints, and raises
``InputError`` where the command would exit with 2. ``to_raw`` hands a recording to MNE. ``bci.analysis`` has the
analyses on plain arrays; other submodules are internal.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bci._version import __version__ as __version__

if TYPE_CHECKING:
    from bci.api.analyze import analyze
    from bci.api.ask import ask
    from bci.api.assess import assess
    from bci.api.demo import demo
    from bci.api.devices import devices
    from bci.api.doctor import doctor
    from bci.api.evaluate import evaluate, study
    from bci.api.export import export, to_raw
    from bci.api.init import init
    from bci.api.live import decode, record
    from bci.api.monitor import monitor
    from bci.api.recordings import align, info
    from bci.api.replay import replay
    from bci.api.run import run
    from bci.api.stream import stream
    from bci.engine.decision import Decision
    from bci.errors import InputError
    from bci.training.train import train

__all__ = [
    "Decision",
    "InputError",
    "align",
    "analyze",
    "ask",
    "assess",
    "decode",
    "demo",
    "devices",
    "doctor",
    "evaluate",
    "export",
    "info",
    "init",
    "monitor",
    "record",
    "replay",
    "run",
    "stream",
    "study",
    "to_raw",
    "train",
]

if sys.platform == "win32":
    import tempfile

    # On Windows, tempfile mistakes a read-only folder for a name that is taken, and would try two thousand million
    # other names. numba uses it to see whether the install can hold a cache, and so would hang under Program Files.
    tempfile.TMP_MAX = min(tempfile.TMP_MAX, 100)

# The module of each name that is not in bci.api.NAME.
_HOMES = {
    "Decision": "engine.decision",
    "InputError": "errors",
    "align": "api.recordings",
    "decode": "api.live",
    "info": "api.recordings",
    "record": "api.live",
    "study": "api.evaluate",
    "to_raw": "api.export",
    "train": "training.train",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``bci --help`` loads neither NumPy nor numba."""
    if name not in __all__:
        raise AttributeError(f"module 'bci' has no attribute '{name}'")
    home = _HOMES.get(name, f"api.{name}")
    return getattr(import_module(f"bci.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
