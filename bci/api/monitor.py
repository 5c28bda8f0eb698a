"""``bci monitor``."""

import math
import threading
from contextlib import ExitStack

from bci.common import Paths, Result, job
from bci.errors import InputError
from bci.live.run import LiveRun, Sources
from bci.live.sources import simulation_of
from bci.session.runtime import LiveRuntime
from bci.session.signal_check import check_signals, grades_of
from bci.ui import has_display
from bci.ui.console.feed import Feed
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import Setup, Status
from drivers.core.base import Driver

_BUTTONS = {"check": "Check signals", "stop": "Close"}


def _show(link: ConsoleLink, runtime: LiveRuntime, closed: threading.Event, is_simulated: bool) -> None:
    def obey(word: str, *details: object) -> None:
        if word == "check":
            sentences, is_good = check_signals(runtime.pipeline, ())
            link.say(" ".join(sentences), is_warning=not is_good)
        elif word == "stop":
            closed.set()
            runtime.wake()

    runtime.watchers.append(Feed(link, runtime.pipeline, runtime.now, is_live=True).push)
    link.on_command = obey
    link.show(Status(activity="Signals only: nothing is recorded", enabled=frozenset(_BUTTONS)))
    infos = tuple(runtime.pipeline.acquisition.streams)
    link.set_up(Setup(title="monitor", infos=infos, buttons=_BUTTONS, is_simulated=is_simulated))


@job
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
    run, closed = LiveRun(None, 10.0 if headless and duration is None else duration, 1.0, stop), threading.Event()
    if not (headless or has_display()):
        raise InputError("There is no display for the console. Run it on a desktop, or add --headless for the grades.")
    with ExitStack() as stack:
        if link := None if headless else stack.enter_context(ConsoleLink()):
            link.await_start()
        stack.enter_context(run.connect(sources, montage, unit, wait=wait, network=network))
        stack.enter_context((runtime := LiveRuntime(run)).running(None, {}))
        if link:
            _show(
                link,
                runtime,
                closed,
                any(map(simulation_of, [sources] if isinstance(sources, str | Driver) else sources)),
            )
        while not (closed.is_set() or run.stop.is_set() or runtime.has_ended or (link and link.is_closed)):
            runtime.wait(math.inf)
    sentences, _ = check_signals(runtime.pipeline, ())
    quality = {
        runtime.pipeline.acquisition.streams[index].name: {name: grade._asdict() for name, grade in grades.items()}
        for index, (_, grades) in grades_of(runtime.pipeline).items()
    }
    kept = {key: runtime.result[key] for key in ("duration", "streams", "reports", "notes")}
    return kept | {"quality": quality, "verdict": " ".join(sentences)}
