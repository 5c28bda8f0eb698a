"""Watching live signals and their quality without cues or a recording: the body of ``bci monitor``."""

import math
import threading
from contextlib import ExitStack

from bci.common import Paths, Result
from bci.errors import InputError
from bci.live.run import LiveRun, Sources
from bci.live.sources import simulation_of
from bci.session.runtime import LiveRuntime
from bci.session.signal_check import check_signals, grade_signals
from bci.spelling import option
from bci.ui import has_display
from bci.ui.commands import Command, StartStep, Stop
from bci.ui.console.feed import Feed
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import STOP_BUTTON, Setup, Status
from drivers.core.base import Driver

_BUTTONS = {"check": "Check signals", STOP_BUTTON: "Close"}


def monitor_signals(
    run: LiveRun, sources: Sources, montage: Paths, unit: str | None, *, headless: bool, wait: float, network: bool
) -> Result:
    """Take the sources' signals until ``run`` ends or the console is closed, and return their last grades."""
    if not (headless or has_display()):
        raise InputError(
            f"There is no display for the console. Run it on a desktop, or add {option('headless')} for the grades."
        )
    closed = threading.Event()
    runtime = LiveRuntime(run)
    with ExitStack() as stack:
        console = None if headless else stack.enter_context(ConsoleLink())
        if console:
            console.await_start()
        stack.enter_context(run.connect(sources, montage, unit, wait=wait, network=network))
        stack.enter_context(runtime.running(None, {}))
        if console:
            _show(console, runtime, closed, _is_simulated(sources))
        while not (closed.is_set() or run.stop.is_set() or runtime.has_ended or (console and console.is_closed)):
            runtime.wait(math.inf)
    return _result(runtime)


def _is_simulated(sources: Sources) -> bool:
    listed = [sources] if isinstance(sources, str | Driver) else sources
    return any(simulation_of(source) for source in listed)


def _show(console: ConsoleLink, runtime: LiveRuntime, closed: threading.Event, is_simulated: bool) -> None:
    def obey(command: Command) -> None:
        match command:
            case StartStep():  # the check is the only step here
                verdict = check_signals(runtime.pipeline, ())
                console.say(verdict.text, is_warning=not verdict.is_good)
            case Stop():
                closed.set()
                runtime.wake()

    runtime.watchers.append(Feed(console, runtime.pipeline, runtime.now, is_live=True).push)
    console.on_command = obey
    console.show(Status(activity="Signals only: nothing is recorded", enabled=frozenset(_BUTTONS)))
    infos = tuple(runtime.pipeline.acquisition.streams)
    console.set_up(Setup(title="monitor", infos=infos, buttons=_BUTTONS, is_simulated=is_simulated))


def _result(runtime: LiveRuntime) -> Result:
    verdict = check_signals(runtime.pipeline, ())
    quality = {}
    for sites, grades in grade_signals(runtime.pipeline).values():
        quality[sites.info.name] = {name: grade._asdict() for name, grade in grades.items()}
    result = {key: runtime.result[key] for key in ("duration", "streams", "reports", "notes")}
    return result | {"quality": quality, "verdict": verdict.text}
