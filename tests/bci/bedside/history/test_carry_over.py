"""Which earlier assessment holds today."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from bci.assessment.statements import qualification
from bci.bedside.history.carry_over import NotCarried, newest_assessment
from bci.bedside.history.entries import Assessed, Began, Checked, SessionHistory

NOW = datetime(2030, 1, 20, tzinfo=UTC)
CLASSES = {"hand": "hand", "relax": "relax"}


def day(p_value=None, *, checks=(), age=1, kind=None, simulated=False, classes=CLASSES, verdict=None, problem=None):
    """A session with an assessment of this p-value, if any, and then checks that were passed or not."""
    entries = [Began(simulated=simulated, classes=classes)]
    if p_value or verdict:
        assessed = Assessed(
            time=NOW - timedelta(days=age),
            verdict=verdict or ("detected" if p_value <= 0.05 else "not detected"),
            p_value=p_value,
            alpha=0.05,
            n_trials=48,
            qualifications=[qualification(kind, "")] if kind else [],
        )
        entries.append(assessed)
    return SessionHistory(Path("day"), entries + [Checked(passed=passed) for passed in checks], problem)


def carried(*days):
    found = newest_assessment(days, CLASSES, is_simulated=False, now=NOW)
    return found and found.entry.p_value


@pytest.mark.parametrize(
    ("days", "p_value"),
    [
        ([], None),
        ([day()], None),
        ([day(0.04, age=14)], 0.04),
        ([day(0.001), day(0.03)], 0.03),
        ([day(0.4), day(0.02)], 0.02),
        ([day(0.4), day(0.04, checks=[True])], 0.04),
        ([day(0.01), day(verdict="insufficient data"), day(checks=[False, True])], 0.01),
        ([day(0.01), day(0.4, simulated=True, checks=[False])], 0.01),
        ([day(0.01), day(0.4, classes={"sums": "sums", "relax": "relax"})], 0.01),
        ([day(problem="damaged"), day(0.01, kind="muscle unchecked")], 0.01),
    ],
)
def test_the_newest_plain_detection_is_carried_over(days, p_value):
    assert carried(*days) == p_value


@pytest.mark.parametrize(
    ("days", "reason"),
    [
        ([day(0.001, checks=[True]), day(0.4)], "Not detected.*no evidence of unawareness"),
        ([day(0.001, kind="hearing")], "hearing alone"),
        ([day(0.001), day(0.001, kind="muscle")], "muscle could"),
        ([day(0.001, age=14.1), day(checks=[True])], "over 14 days old"),
        ([day(0.001, age=-1)], "in the future"),
        ([day(0.4), day(0.04)], "try number 2"),
        ([day(0.4, classes={"a": "a", "b": "b"}), day(0.04)], "try number 2"),
        ([day(0.001, checks=[True]), day(checks=[True, False])], "wrong or contradicted"),
        ([day(0.001, simulated=True)], "no earlier verdict"),
        ([day(0.001, classes={"relax": "relax", "hand": "hand"})], "no earlier verdict"),
        ([day(0.001), day(problem="it is damaged")], "may hold a newer result, and it is damaged"),
    ],
)
def test_any_other_is_refused_with_the_reason(days, reason):
    with pytest.raises(NotCarried, match=reason):
        carried(*days)
