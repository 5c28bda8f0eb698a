"""The output of the screen: the participant's window, and its mirrors in the console or the terminal."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from bci.session.stimuli.base import Output, OutputSetup
from bci.session.stimuli.remote import LEAD_SECONDS, RemoteDevice
from bci.ui.commands import KeyPress, Pause
from bci.ui.screen.messages import (
    FramesDropped,
    FromScreen,
    OpenWindow,
    SceneUnseen,
    ScreenReady,
    ScreenSetup,
    ShowScene,
    StepAside,
    UpdateFeedback,
    WindowHidden,
)
from paradigms.run.ports import FeedbackState, Scene, Started
from paradigms.schema.components import Choice, Component, Picture
from paradigms.talkers import STAND_IN

_USUAL_FRAME_SECONDS = 1 / 60
_HIDDEN = "The participant's window is hidden."


def _picture_files(components: Sequence[Component]) -> tuple[str, ...]:
    files = [part.file for part in components if isinstance(part, Picture)]
    for part in components:
        if isinstance(part, Choice) and part.pictures:
            files += part.options
    return tuple(file for file in dict.fromkeys(files) if not file.startswith(STAND_IN))


class ScreenOutput(Output):
    """Shows scenes in the participant's window. Without a window, each scene counts as shown when its time comes."""

    def __init__(self, setup: OutputSetup, components: Sequence[Component]) -> None:
        super().__init__(setup, components)
        # For the console or the terminal: each is given every scene as it comes on, or as its feedback changes.
        self.scene_mirrors: list[Callable[[Scene], None]] = []
        self.feedback_mirrors: list[Callable[[Scene], None]] = []
        self._scene = Scene()
        self._feedback: FeedbackState | None = None  # of the newest update
        self._n_updates = 0
        self._ready: ScreenReady | None = None
        self._window: RemoteDevice[ScreenReady] | None = None
        settings = setup.study.settings.screen
        self._window_setup = ScreenSetup(
            monitor=settings.monitor,
            fullscreen=settings.fullscreen,
            vsync=settings.vsync,
            photodiode=settings.photodiode,
            background=settings.background,
            files=_picture_files(components),
            is_simulated=setup.is_simulated,
        )
        has_anything_to_show = components or settings.photodiode
        if has_anything_to_show and setup.has_console and not setup.is_virtual:
            self.device_lead = LEAD_SECONDS
            self._window = RemoteDevice(
                "bci.ui.screen.window",
                "participant's window",
                self._window_setup,
                ScreenReady,
                patience=60 + len(self._window_setup.files),
                on_message=self._handle,
                on_failure=lambda cause: self.session.interrupt(cause),
            )

    @property
    def frame(self) -> float:
        """Seconds between two refreshes of the display."""
        return self._ready.frame if self._ready else _USUAL_FRAME_SECONDS

    def await_start(self) -> None:
        """Wait until the window has loaded its pictures and measured the display."""
        if not self._window:
            return
        self._ready = self._window.await_ready()
        if not self._ready.is_synced:
            self.notes.append(
                "The participant's window does not swap in step with the display, so a picture may appear a frame "
                "or two after its marker. A photodiode measures that."
            )

    def device_facts(self) -> dict[str, Any] | None:
        """The display's refresh period, whether the window swaps in step with it, and where the window is."""
        return asdict(self._ready) if self._ready else None

    def prepare(self, components: Sequence[Component]) -> None:
        """Have ``open`` start the window again, if these components bring a picture that it has not loaded."""
        files = _picture_files(components)
        if self._window and not set(files) <= set(self._window_setup.files):
            self._window_setup = replace(self._window_setup, files=files)
            self._window.change_setup(self._window_setup)

    def open(self) -> None:
        """Bring the window up."""
        if self._window:
            self._window.await_ready()
            self._window.request(OpenWindow(), patience=15)

    def rest(self) -> None:
        """Get the window out of the console's way, if they share a monitor."""
        if self._window:
            self._window.send(StepAside())

    def check(self) -> None:
        """Interrupt the session if the window hangs."""
        if self._window:
            self._window.check()

    def close(self) -> None:
        """End the window's process."""
        if self._window:
            self._window.close()

    def show(self, scene: Scene, at: float, started: Started) -> None:
        """Swap ``scene`` in at the time ``at``, and confirm that with ``started``."""
        n_updates = self._n_updates

        def shown(time: float) -> None:
            started(time)
            self._scene = scene if self._n_updates == n_updates else replace(scene, feedback=self._feedback)
            for mirror in self.scene_mirrors:
                mirror(self._scene)

        if self._window:
            self._window.send(ShowScene(self._window.new_ticket(at, shown), scene, at))
        else:
            self.call_at(at, shown)

    def update(self, feedback: FeedbackState | None) -> None:
        """Redraw the feedback in the current scene, and in any that is to follow it."""
        self._feedback = feedback
        self._n_updates += 1
        if self._window:
            self._window.send(UpdateFeedback(feedback))
        for mirror in self.feedback_mirrors:
            mirror(replace(self._scene, feedback=feedback))

    def _handle(self, message: FromScreen) -> None:
        match message:
            case SceneUnseen(ticket):
                if self._window and self._window.redeem(ticket):
                    self.session.interrupt(_HIDDEN)
            case WindowHidden():
                self.session.interrupt(_HIDDEN)
            case FramesDropped(file, count, time):
                self.session.report_dropped_frames(file, count, time)
            case KeyPress() | Pause():
                self.session.command(message)
