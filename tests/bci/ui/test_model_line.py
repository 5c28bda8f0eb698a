"""The line that names a model, in the console and in the terminal."""

import io
from dataclasses import replace
from pathlib import Path

import pytest
from rich.console import Console

from bci.ui.model_line import model_line
from bci.ui.terminal import Terminal
from decoders.model_file import load_model
from paradigms.run.ports import Scene

FIXTURES = Path(__file__).parents[2] / "fixtures"


def released(number, **facts):
    model = load_model(FIXTURES / f"format-{number}.model")
    return replace(model, training=model.training | facts)


def test_a_model_is_named_with_its_person_trials_days_score_and_prior():
    model = released(4, participant="P01", n_days=2, prior="0" * 64, prior_name="imagery")
    assert model_line(model, Path("out", "day-1", "decoder.model"), "p01") == (
        "Model: P01's, 20 trials on 2 days, 100% correct when held out (chance 50%), adapts to drift, "
        f"from the ready-made prior. File: {Path('day-1', 'decoder.model')}"
    )
    assert model_line(model, None, "P02").startswith("Model: borrowed from P01, ")
    assert model_line(None, None) == "Model: none."


@pytest.mark.parametrize(("number", "words"), [(1, "does not adapt"), (2, "learns from each cue")])
def test_a_released_model_says_whether_it_adapts(number, words):
    assert model_line(released(number), None).endswith(f"(chance 50%), {words}.")


def test_a_damaged_training_record_claims_nothing():
    model = released(1, participant=["P01"], n_trials="many", n_days={}, held_out={"accuracy": "all"})
    assert model_line(model, Path("a\n.model")) == (
        "Model: no participant's code, not tested, does not adapt. File: a\\n.model"
    )


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_terminal_names_the_model(is_terminal):
    console = Console(file=io.StringIO(), force_terminal=is_terminal, width=80)
    with Terminal(console) as terminal:
        for _ in range(2):
            terminal.set_caption("Model: [b]P01's")
        terminal.show(Scene())
    n_shown = console.file.getvalue().count("Model: [b]P01's")
    assert n_shown >= 1 if is_terminal else n_shown == 1
