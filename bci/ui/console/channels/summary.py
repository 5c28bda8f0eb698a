"""The console's line on the channels: what the decoder has left out, what is dropped, and what needs looking at."""

from collections.abc import Mapping, Sequence

from PySide6.QtWidgets import QHBoxLayout, QPushButton, QWidget

from bci.sensors.channel_quality import Sites
from bci.sensors.findings import Findings, by_reason, by_the_decoder
from bci.ui.console import theme
from bci.ui.console.fitting import Lines
from drivers.core.stream_kinds import TITLES

_Sentence = tuple[str, str]  # its text and its colour


def _sentences(streams: Sequence[tuple[Sites, Findings]], left_out: Mapping[str, str] | None) -> list[_Sentence]:
    """What there is to say, the most urgent first."""
    dropped: list[str] = []
    faults: dict[str, str] = {}
    scores = []
    harmless = []
    for sites, findings in streams:
        dropped += findings.having("dropped")
        faults |= findings.faults("faulty")
        scores.append(findings.caption(TITLES[sites.info.kind]))
        harmless += findings.harmless(sites.unit)
    sentences = []
    if reasons := by_the_decoder(left_out or {}):
        sentences.append((f"Left out by the decoder: {by_reason(reasons)}.", theme.STATE_COLOURS["left out"]))
    if dropped:
        sentences.append((f"Dropped: {', '.join(dropped)}.", theme.STATE_COLOURS["dropped"]))
    if faults:
        heading = "Check" if left_out is None else "Faulty but still decoded"
        sentences.append((f"{heading}: {by_reason(faults, 8)}.", theme.STATE_COLOURS["faulty"]))
    sentences += [(f"{score}.", theme.INK) for score in scores]
    if harmless:
        sentences.append((f"Harmless: {'; '.join(harmless)}.", theme.FAINT))
    return sentences


class Summary(QWidget):
    """A strip that is always in view, with the state of the channels and the button that opens their list."""

    def __init__(self, *, can_drop: bool) -> None:
        super().__init__()
        self.lines = Lines(2, 4)
        self.button = theme.keyless(QPushButton("Drop channels…" if can_drop else "List channels…"))
        self.button.setCheckable(True)
        row = theme.tight(QHBoxLayout(self), 6)
        row.addWidget(self.lines, 1)
        row.addWidget(self.button)
        self._shown: list[_Sentence] = []

    def show_findings(self, streams: Sequence[tuple[Sites, Findings]], left_out: Mapping[str, str] | None) -> None:
        """Write the line. ``left_out`` is the newest decision's, or None while no decoder runs."""
        sentences = _sentences(streams, left_out)
        if sentences != self._shown:
            self._shown = sentences
            self.lines.clear()
            self.lines.add_paragraph((f"{text}  ", colour) for text, colour in sentences)
