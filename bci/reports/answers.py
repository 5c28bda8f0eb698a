"""The report of ``bci ask``: the record of a bedside session's questions."""

import logging
from pathlib import Path
from typing import Any

from bci.assessment.statements import UNCHECKED, verdict_sentence
from bci.errors import InputError
from bci.reports.figures import BLUE, ORANGE, embedded, panels
from bci.reports.page import write_report

_Curve = list[tuple[float, float]]  # the evidence for yes and for no, window by window


def _evidence_figure(curve: _Curve, alpha: float, *, is_reversed: bool) -> str:
    """The evidence for each answer. With the instruction reversed, a response to one word is for the other answer."""
    from matplotlib.ticker import MaxNLocator

    figure, (panel,) = panels(1, 2.1)
    needed = 2 / alpha
    for_yes, for_no = zip(*curve, strict=True)
    if is_reversed:
        for_yes, for_no = for_no, for_yes
    panel.axhline(needed, color="black", linewidth=1, label="Needed for an answer")
    panel.semilogy(for_yes, "o-", color=BLUE, markersize=4, label="For yes")
    panel.semilogy(for_no, "s--", color=ORANGE, markersize=4, label="For no")
    panel.set(xlabel="Window", ylabel="Evidence", xlim=(0, max(len(curve), 10)), ylim=(1 / needed, 3 * needed))
    panel.set_yticks([1, needed], ["1", f"{needed:g}"])
    panel.minorticks_off()
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right center", frameon=False)
    return embedded(figure)


class AnswerReport:
    """The HTML file with a session's questions and answers, which is written again after each question."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._figures: dict[tuple[object, ...], str] = {}  # by curve, so that each is drawn only once

    def write(self, result: dict[str, Any]) -> None:
        """Write the report of the session's ``result`` so far. A failure is only a warning, so the session goes on."""

        def figure(curve: _Curve, is_reversed: bool) -> str:
            key = (is_reversed, *curve)
            if key not in self._figures:
                self._figures[key] = _evidence_figure(curve, result["alpha"], is_reversed=is_reversed)
            return self._figures[key]

        try:
            write_report(
                self.path,
                "answers.html",
                [],
                grows=True,
                result=result,
                figure=figure,
                unchecked=UNCHECKED,
                verdict_sentence=verdict_sentence,
            )
        except (OSError, InputError) as error:  # such as a viewer on Windows that holds it open
            logging.getLogger("bci").warning("'%s' is not up to date. %s", self.path.name, error)
