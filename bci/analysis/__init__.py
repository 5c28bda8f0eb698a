"""Offline analyses of EEG and fNIRS.

The six public functions take plain arrays of one person, and clean nothing. For recordings and groups, use
``bci.analyze``. It sorts the files (``people``), and for each person (``over_people``, ``work``) reads and cleans
the runs (``runs``, ``cleaning``). A module of ``studies`` then applies the mathematics in ``methods``, and concludes.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci.analysis.methods.assr import assr
    from bci.analysis.methods.erd import erd
    from bci.analysis.methods.glm import glm
    from bci.analysis.methods.hrf import hrf
    from bci.analysis.methods.lag import lag
    from bci.analysis.methods.pac import pac

__all__ = ["assr", "erd", "glm", "hrf", "lag", "pac"]


def __getattr__(name: str) -> Any:
    """Import a public function on first use, so that the command line's help loads no NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'bci.analysis' has no attribute '{name}'")
    return getattr(import_module(f"bci.analysis.methods.{name}"), name)
