"""``bci monitor``."""

import threading

from bci.common import Paths, Result, job
from bci.live.output.messages import logging_in_background
from bci.live.run import LiveRun, Sources
from bci.session.monitoring import monitor_signals

_HEADLESS_SECONDS = 10.0


@job
@logging_in_background
def monitor(
    sources: Sources,
    *,
    headless: bool = False,
    duration: float | None = None,
    montage: Paths = (),
    unit: str | None = None,
    wait: float = 15.0,
    network: bool = False,
    stop: threading.Event | None = None,
) -> Result:
    """Show live sources and their quality in the console, and give each channel's last grade. Nothing is recorded.

    If ``headless``, it only listens for ``duration``, by default 10 s.
    """
    if headless and duration is None:
        duration = _HEADLESS_SECONDS
    run = LiveRun(None, duration, 1.0, stop)
    return monitor_signals(run, sources, montage, unit, headless=headless, wait=wait, network=network)
