"""The table of media, and a session's outputs as a whole."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import cast

from bci.session.stimuli.base import Output, OutputSetup, PlayedOutput, SessionHooks
from bci.session.stimuli.screen import ScreenOutput
from bci.session.stimuli.sound import SoundOutput
from paradigms.schema.components import SCREEN, SOUND, Component

# The output of each medium that a component can name in its `media`. A new medium's is a `PlayedOutput`.
OUTPUTS: dict[str, type[Output]] = {
    SCREEN: ScreenOutput,
    SOUND: SoundOutput,
}


def _needing(medium: str, components: Sequence[Component]) -> list[Component]:
    return [component for component in components if medium in component.media]


class Outputs:
    """A session's outputs, one for each medium. ``stack`` closes them."""

    def __init__(self, stack: ExitStack, setup: OutputSetup) -> None:
        self.by_medium: dict[str, Output] = {}
        for medium, output_class in OUTPUTS.items():
            output = output_class(setup, _needing(medium, setup.study.components))
            self.by_medium[medium] = stack.enter_context(closing(output))
        self.screen = cast(ScreenOutput, self.by_medium[SCREEN])
        self.sound = cast(SoundOutput, self.by_medium[SOUND])
        self.players = {medium: output for medium, output in self.by_medium.items() if isinstance(output, PlayedOutput)}

    @property
    def notes(self) -> list[str]:
        """What the operator should know about the devices."""
        return [note for output in self.by_medium.values() for note in output.notes]

    def await_start(self) -> None:
        """Wait for every device. Raises ``InputError`` with what one lacks."""
        for output in self.by_medium.values():
            output.await_start()

    def connect(self, session: SessionHooks) -> None:
        """Give every output the session's clock, and the means to report to it."""
        for output in self.by_medium.values():
            output.session = session

    def prepare(self, components: Sequence[Component]) -> None:
        """Have ``open`` load these components, if any of them is not loaded yet."""
        for medium, output in self.by_medium.items():
            output.prepare(_needing(medium, components))

    def open(self) -> None:
        """Get every output ready for cues, and start again whatever has failed. Raises ``InputError``."""
        for player in self.players.values():
            player.open()
        self.screen.open()  # last, since its window may cover the console

    def rest(self) -> None:
        """Tell every output that no cues come until the next ``open``."""
        for output in self.by_medium.values():
            output.rest()

    def check(self) -> None:
        """Interrupt the session if a device hangs."""
        for output in self.by_medium.values():
            output.check()
