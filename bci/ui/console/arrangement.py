"""Where the console's panels stand: side by side, or in a small window behind tabs."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtWidgets import QBoxLayout, QHBoxLayout, QTabWidget, QVBoxLayout, QWidget

from bci.ui.console import theme

_Share = tuple[QWidget | None, int]  # a panel, if it exists, and its share of the room


@dataclass(frozen=True, kw_only=True)
class Panels:
    """The console's panels. None stands for one that this session does not have."""

    signals: Sequence[tuple[QWidget, int]]
    quality: QWidget
    spectrum: QWidget | None
    streams: QWidget
    questions: QWidget | None
    answers: QWidget | None
    probabilities: QWidget | None
    accuracy: QWidget | None
    preview: QWidget | None


def _line(layout: QBoxLayout, *shares: _Share) -> QWidget | None:
    """A widget with the panels that exist in a row or a column, or None if none does."""
    if not any(panel for panel, _ in shares):
        return None
    line = QWidget()
    line.setLayout(theme.tight(layout, 6))
    for panel, share in shares:
        if panel:
            layout.addWidget(panel, share)
    return line


def _row(*shares: _Share) -> QWidget | None:
    return _line(QHBoxLayout(), *shares)


def _column(*shares: _Share) -> QWidget | None:
    return _line(QVBoxLayout(), *shares)


def _spectrum_and_streams(panels: Panels) -> QWidget | None:
    return _column((panels.spectrum, 1), (panels.streams, 0))


def _questions_and_answers(panels: Panels) -> QWidget | None:
    return _row((panels.questions, 78), (panels.answers, 22))


def side_by_side(panels: Panels) -> QWidget:
    """All the panels at once."""
    if panels.questions:
        sensors = _row((_row(*panels.signals), 53), (panels.quality, 25), (_spectrum_and_streams(panels), 22))
        whole = _column((sensors, 48), (_questions_and_answers(panels), 52))
        assert whole
        return whole
    side_preview = None if panels.probabilities else panels.preview
    decoder = None
    if panels.probabilities:
        decoder = _row((panels.probabilities, 42), (panels.accuracy, 26), (panels.preview, 32))
    main = _column((_row(*panels.signals), 67), (decoder, 33))
    side = _column((panels.quality, 48), (panels.spectrum, 28), (side_preview, 30), (panels.streams, 0))
    whole = _row((main, 74), (side, 26))
    assert whole
    return whole


def behind_tabs(panels: Panels, strip: QWidget | None, *, is_narrow: bool) -> QTabWidget:
    """A tab for each group of panels, and one for the ``strip`` on the participant if that has no other place."""
    pages = {
        "Question": _row((panels.questions, 1)) if is_narrow else _questions_and_answers(panels),
        "Answers": _row((panels.answers, 1)) if is_narrow else None,
        "Signals": _row(*panels.signals),
        "Decoder": _row((panels.probabilities, 42), (panels.accuracy, 28), (panels.preview, 30)),
        "Quality": _row((panels.quality, 58), (_spectrum_and_streams(panels), 42)),
        "Participant": _row((strip, 1)),
    }
    tabs = theme.keyless(QTabWidget(documentMode=True))
    theme.keyless(tabs.tabBar()).setDrawBase(False)
    for title, page in pages.items():
        if page:
            tabs.addTab(page, title if panels.probabilities or title != "Decoder" else "Screen")
    return tabs
