"""Showing a session to its operator: in the console, or in the terminal."""

import logging
from contextlib import ExitStack

from bci.engine.decision import Decision
from bci.live.output.writer import unblocked_stderr
from bci.recordings.session_folder import sessions_of
from bci.session.controller import SessionController
from bci.session.filing.files import Files
from bci.session.procedure import Procedure, SessionParts
from bci.ui.commands import Stop
from bci.ui.console.feed import Feed
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import CANCEL_BUTTON, PAUSE_BUTTON, STOP_BUTTON, PreviewScene, Setup, Status
from paradigms.run.ports import Scene
from paradigms.schema.components import Text

_log = logging.getLogger("bci")
_RACING = Scene(items=((Text(text="Fast-forwarding"), 0.0),))  # flashing the cues would hurt the eyes


def _buttons(procedure: Procedure) -> dict[str, str]:
    """The labels of the console's top row, by name."""
    steps = [step for step in procedure.steps if step.button]
    buttons = {step.name: str(step.button) for step in steps}
    buttons[PAUSE_BUTTON] = "Pause"
    has_own_cancel = procedure.questions is not None  # beside the question
    if any(step.can_be_cancelled for step in steps) and not has_own_cancel:
        buttons[CANCEL_BUTTON] = "End early"
    buttons[STOP_BUTTON] = "Stop"
    return buttons


def _known_codes(files: Files) -> tuple[str, ...] | None:
    """The codes of the people who have other sessions than this one. None for a demonstration, which is not filed."""
    if not files.has_own_folder:
        return None
    codes = files.participant.known_codes()
    own = files.participant.code
    if own in codes and len(sessions_of(files.out, own)) == 1:
        codes.remove(own)
    return tuple(codes)


def show_in_console(console: ConsoleLink, controller: SessionController, *, is_simulated: bool) -> None:
    """Send the session's signals, scenes and status to the console, and its commands to the controller."""
    parts = controller.parts
    study = parts.study
    runtime = parts.runtime
    feed = Feed(console, runtime.pipeline, runtime.now, is_live=not runtime.is_virtual)

    def preview(scene: Scene) -> None:
        console.send(PreviewScene(_RACING if runtime.is_racing else scene))

    parts.observers.show = console.show
    parts.observers.say = console.say
    parts.observers.has_operator = True
    parts.observers.listeners.append(feed.add_decision)
    parts.outputs.screen.scene_mirrors.append(preview)
    parts.outputs.screen.feedback_mirrors.append(preview)
    runtime.watchers.append(lambda: feed.push(slowly=runtime.is_racing))
    console.on_command = controller.command
    console.set_up(
        Setup(
            title=study.settings.name,
            infos=tuple(runtime.pipeline.acquisition.streams),
            buttons=_buttons(controller.procedure),
            questions=controller.procedure.questions,
            classes=study.classes,
            cues=tuple(study.trial_markers),
            background=study.settings.screen.background,
            recording=str(parts.files.recording),
            is_simulated=is_simulated,
            has_strip=True,
            known_codes=_known_codes(parts.files),
            room=controller.procedure.room,
            asks_before_stopping=parts.files.has_own_folder,  # which `bci demo` has not
            pauses_on_escape=not runtime.is_virtual,
        )
    )
    if console.is_closed:
        controller.command(Stop())


def show_in_terminal(stack: ExitStack, parts: SessionParts, *, is_simulated: bool) -> None:
    """Show the session's scenes and status as text, until ``stack`` is closed."""
    from bci.ui.terminal import Terminal, caption_of

    stack.enter_context(unblocked_stderr())
    terminal = stack.enter_context(Terminal())

    def show_status(status: Status) -> None:
        terminal.status = f"{status.activity} (simulated participant)" if is_simulated else status.activity
        terminal.set_caption(caption_of(status))

    def show_left_out(decision: Decision) -> None:
        terminal.left_out = decision.left_out

    def show_scene(scene: Scene) -> None:
        if not parts.runtime.is_racing:
            terminal.show(scene)

    def show_feedback(scene: Scene) -> None:
        if not parts.runtime.is_racing:
            terminal.update(scene.feedback)

    parts.observers.show = show_status
    parts.observers.say = lambda text: _log.info("%s", text)
    parts.observers.listeners.append(show_left_out)
    parts.outputs.screen.scene_mirrors.append(show_scene)
    parts.outputs.screen.feedback_mirrors.append(show_feedback)
