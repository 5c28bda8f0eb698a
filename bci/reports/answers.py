"""The record of a bedside session's questions."""

import logging
from pathlib import Path
from typing import Any

from bci.assessment.statements import UNCHECKED
from bci.errors import InputError
from bci.reports.figures import BLUE, ORANGE, embedded, panels
from bci.reports.page import write_report


def _figure(curve: list[tuple[float, float]], alpha: float) -> str:
    from matplotlib.ticker import MaxNLocator

    (figure, (panel,)), needed = panels(1, 2.1), 2 / alpha
    panel.axhline(needed, color="black", linewidth=1, label="Needed for an answer")
    for values, style, colour, word in zip(
        zip(*curve, strict=True), ("o-", "s--"), (BLUE, ORANGE), ("yes", "no"), strict=True
    ):
        panel.semilogy(values, style, color=colour, markersize=4, label=f"For {word}")
    panel.set(xlabel="Window", ylabel="Evidence", xlim=(0, max(len(curve), 10)), ylim=(1 / needed, 3 * needed))
    panel.set_yticks([1, needed], ["1", f"{needed:g}"])
    panel.minorticks_off()
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right center", frameon=False)
    return embedded(figure)


class AnswerReport:
    """Is written anew after each question."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._figures: dict[tuple[tuple[float, float], ...], str] = {}

    def write(self, result: dict[str, Any]) -> None:
        def figure(curve: list[tuple[float, float]]) -> str:
            if (key := tuple(curve)) not in self._figures:
                self._figures[key] = _figure(curve, result["alpha"])
            return self._figures[key]

        try:
            write_report(self.path, "answers.html", [], grows=True, result=result, figure=figure, unchecked=UNCHECKED)
        except (OSError, InputError) as error:  # such as a viewer on Windows that holds it open
            logging.getLogger("bci").warning("'%s' is not up to date. %s", self.path.name, error)
