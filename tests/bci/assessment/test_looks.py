"""How a session's looks share alpha."""

import json
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bci.assessment import looks
from bci.assessment.looks import FINAL, PLANNED, STOPPED, LoggedLooks, Look, next_share, share_of_alpha
from bci.errors import InputError


def taken(*kinds):
    so_far = []
    for kind in kinds:
        so_far.append(Look(kind, next_share(kind, so_far), 0, 0.0))
    return so_far


def test_no_series_of_looks_spends_more_than_alpha():
    for kinds in [*product((PLANNED, STOPPED, FINAL), repeat=5), (FINAL,) * 40]:
        shares = [look.share for look in taken(*kinds)]
        assert min(shares) > 0 and sum(shares) <= 1 + 1e-9


@pytest.mark.parametrize(
    ("logs", "expected"),
    [
        ([], 1),
        ([LoggedLooks("a", [])], 1),
        ([LoggedLooks("a", taken(PLANNED, PLANNED))], 0.09),
        ([LoggedLooks("a", taken(PLANNED, PLANNED), has_later_trials=True)], 0.81),
        ([LoggedLooks("a", taken(PLANNED, FINAL, FINAL))], 0.081),
        ([LoggedLooks("a", taken(PLANNED)), LoggedLooks("b", taken(PLANNED, FINAL)), LoggedLooks("c", [])], 0.81),
    ],
)
def test_a_later_assessment_gets_the_last_looks_share_or_what_is_left(logs, expected):
    assert share_of_alpha(logs) == pytest.approx(expected)


def test_a_small_share_gets_more_permutations_up_to_the_limit():
    assert [looks.permutations_for(share, 0.05, 1000) for share in (1, 0.1, 0.01, 1e-9)] == [1000, 1000, 10_000, 20_000]


@pytest.mark.parametrize("share", [None, "much", 0, 7])
def test_a_damaged_look_is_refused_rather_than_overlooked(share, monkeypatch):
    event = {"event": "look", "kind": PLANNED, "share": share, "n_trials": 32, "at": 1.0}
    monkeypatch.setattr("bci.recordings.log.stored_texts", lambda *_: np.array([[json.dumps(event)]], object))
    with pytest.raises(InputError, match="how often its commands were tested"):
        looks.logged_looks(SimpleNamespace(path=Path("day", "recording.xdf")))
