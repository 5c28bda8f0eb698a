"""Questions reconstructed from real fNIRS of motor imagery. These people were asked no question.

The recordings have no cue for rest, so a window of rest is taken at a fixed time after each trial. It then holds the
fall of that trial's response, which a decoder can learn and which the rest in a real question lacks. A later window
has less of it. Two kinds of imagery, which were cued in random order, have none.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bci
from benchmarks.accuracy.long_pairs import IMAGERY, JOINTS
from benchmarks.answers.lines import accuracy_of, summary
from benchmarks.common import DATA
from tests.support.references.answers import Windows, decoded, obedient, question

N_QUESTIONS = 1000  # for each person
CONTRASTS: dict[str, dict[str, Any]] = {
    "Imagery against rest after 9 s, window 4 to 10 s": {"classes": IMAGERY, "rest_after": 9, "fnirs_window": (4, 10)},
    "Imagery against rest after 12 s, window 2 to 8 s": {"classes": IMAGERY, "rest_after": 12, "fnirs_window": (2, 8)},
    "Hand against shoulder, window 4 to 10 s": {"classes": JOINTS, "fnirs_window": (4, 10)},
}


def _held_out_windows(person: Path, training: dict[str, Any]) -> Windows:
    """The windows of a person's two runs, each decoded by a model of the other."""
    runs = sorted(person.glob("*/NIRS.hdr"))
    windows = []
    with tempfile.TemporaryDirectory() as folder:
        for index, run in enumerate(runs):
            model = Path(folder) / f"{index}.model"
            bci.train([other for other in runs if other != run], output=model, **training)
            windows += decoded(run, model)
    return windows


def fnirs() -> None:
    """Pair each word of a question with a real held-out window of what it calls for. None is used twice in one."""
    people = sorted(DATA.glob("fnirs-finemi-imagery/subject*"), key=lambda folder: (len(folder.name), folder.name))
    if not people:
        print(f"Skipping 'fnirs': there is no fnirs-finemi-imagery in {DATA}.")
        return
    rng = np.random.default_rng(0)
    for title, training in CONTRASTS.items():
        print(f"Reconstructed from real fNIRS. {title}:")
        for person in people:
            windows = _held_out_windows(person, training)
            outcomes = [question(obedient(windows, rng), rng) for _ in range(N_QUESTIONS)]
            print(summary(f"{person.name}, {accuracy_of(windows):.0%} of {len(windows)}", outcomes), flush=True)
