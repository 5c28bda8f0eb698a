"""The console's probability plot, off screen."""

import os
from importlib import import_module

import numpy as np
import pytest

from bci.engine.decision import Decision
from bci.ui import window_obstacle

USUAL_LEGEND = ["─ EEG", "┄ fNIRS", "━ fused", "▬ cue"]


@pytest.fixture(scope="module")
def qt():
    if obstacle := window_obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(obstacle)
    widgets = import_module("PySide6.QtWidgets")
    return widgets.QApplication.instance() or widgets.QApplication([])


@pytest.fixture
def panel(qt):
    from bci.ui.console.plots import Probabilities

    panel = Probabilities(["left", "right"])
    panel.resize(500, 300)
    panel.show()
    yield panel
    panel.close()


def decision(time, right_by_branch):
    """A decision in which each branch gives "right" this probability, and their fusion 0.6."""
    return Decision(
        time=time,
        label="right",
        probabilities={"left": 0.4, "right": 0.6},
        modalities={name: {"left": 1 - right, "right": right} for name, right in right_by_branch.items()},
        flags=(),
        trial=0,
        onset=0.0,
        cue="right",
        final=False,
        seen={},
        cause="hop",
    )


def legend(panel):
    from PySide6.QtWidgets import QLabel

    return [label.text() for label in panel.findChildren(QLabel) if label is not panel.verdict][1:]  # after the title


def heights(curve):
    return curve.getData()[1]


def test_the_usual_two_branches_need_no_more_legend(panel):
    assert legend(panel) == USUAL_LEGEND
    panel.add(decision(0.0, {"eeg": 0.9, "fnirs": 0.2}))
    panel.refresh(1.0)
    assert legend(panel) == USUAL_LEGEND
    assert {name: heights(curve)[0] for name, curve in panel.branch_curves.items()} == {"eeg": 0.9, "fnirs": 0.2}
    assert panel.verdict.text() == "right 60%  (EEG 90%, fNIRS 20%)"


def test_every_other_branch_gets_a_line_and_one_legend_entry(panel):
    panel.add(decision(0.0, {"eeg": 0.9}))
    panel.add(decision(1.0, {"eeg": 0.9, "csp": 0.7, "fused": 0.1}))  # a branch may have any name
    panel.add(decision(2.0, {"csp": 0.8}))
    panel.refresh(2.0)
    assert [entry.split()[-1] for entry in legend(panel)] == ["EEG", "fNIRS", "fused", "cue", "csp", "fused"]
    np.testing.assert_array_equal(panel.branch_curves["csp"].getData(), [[-2, -1, 0], [np.nan, 0.7, 0.8]])
    np.testing.assert_array_equal(heights(panel.branch_curves["fused"]), [np.nan, 0.1, np.nan])
    np.testing.assert_array_equal(heights(panel.fused_curve), [0.6, 0.6, 0.6])

    panel.clear()
    panel.refresh(2.0)
    assert heights(panel.branch_curves["csp"]) is None
    panel.add(decision(3.0, {"csp": 0.8}))
    assert len(legend(panel)) == 6


def test_many_branches_look_different_and_do_not_widen_the_panel(qt, panel):
    qt.processEvents()
    width = panel.minimumSizeHint().width()
    panel.add(decision(0.0, {f"a-branch-with-a-long-name-{number}": 0.5 for number in range(12)}))
    qt.processEvents()
    pens = [curve.opts["pen"] for curve in panel.branch_curves.values()]
    assert len({(pen.color().name(), pen.style()) for pen in pens}) == 14
    assert panel.minimumSizeHint().width() == width
