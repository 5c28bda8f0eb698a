"""Offline analyses. Public are the six functions on plain arrays; for recordings, use ``bci.analyze``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci.analysis.methods.coupling import pac
    from bci.analysis.methods.lagged import lag
    from bci.analysis.methods.linear_model import glm
    from bci.analysis.methods.personal import hrf
    from bci.analysis.methods.rhythms import erd
    from bci.analysis.methods.steady_state import assr

__all__ = ["assr", "erd", "glm", "hrf", "lag", "pac"]

_HOMES = {
    "assr": "steady_state",
    "erd": "rhythms",
    "glm": "linear_model",
    "hrf": "personal",
    "lag": "lagged",
    "pac": "coupling",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bci.analysis' has no attribute '{name}'")
    return getattr(import_module(f"bci.analysis.methods.{_HOMES[name]}"), name)
