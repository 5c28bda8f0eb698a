"""A model in one line, for the operator."""

from pathlib import Path

from bci.printable import plain
from bci.recordings.participants import borrowing_of, owner_of
from decoders.model import Model

NO_MODEL = "Model: none."


def model_line(model: Model | None, path: Path | None, participant: str | None = None) -> str:
    """Whose a model is, what it was trained on, how well it did, whether it adapts, and its file."""
    if model is None:
        return NO_MODEL
    facts = [_whose(model, participant), _trained_on(model), _score(model), _adaptation(model), _prior(model)]
    line = f"Model: {', '.join(filter(None, facts))}."
    if path and not model.training.get("stands_in_for"):
        line += f" File: {_file_name(path)}"
    return plain(line)


def prior_line(prior: Model, path: Path) -> str:
    """What a model that is yet to be trained will start from."""
    name = "the ready-made prior" if prior.training.get("name") else plain(_file_name(path))
    return f"Training will start from {name}."


def withheld_line(owner: str) -> str:
    """Why the model or the prior that a session file names is not in use."""
    return f"The session file names a model of {owner}'s, which is not used for another person unless you borrow it."


def _file_name(path: Path) -> str:
    """A model's file with its folder, since every session calls its model the same."""
    return str(Path(path.parent.name, path.name))


def _count(model: Model, key: str) -> int | None:
    """A number from the training record, in which a file may have anything."""
    value = model.training.get(key)
    return value if isinstance(value, int) else None


def _counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def _whose(model: Model, participant: str | None) -> str:
    owner = owner_of(model)
    if original := model.training.get("stands_in_for"):
        return f"a stand-in for {original}, trained on the simulated participant"
    if borrowing_of(model, participant):
        return f"borrowed from {owner}"
    if owner:
        return f"{owner}'s"
    n_people = _count(model, "n_people")
    if not n_people:
        return "no participant's code"
    return f"ready-made, of {n_people} people" if model.training.get("name") else f"of {n_people} people"


def _trained_on(model: Model) -> str:
    n_trials = _count(model, "n_trials")
    if n_trials is None:
        return ""
    n_trials += _count(model, "n_earlier_trials") or 0
    if n_trials == 0:
        return "no trials of its own"
    n_days = _count(model, "n_days")
    trials = _counted(n_trials, "trial")
    return f"{trials} on {_counted(n_days, 'day')}" if n_days else trials


def _score(model: Model) -> str:
    scores = model.training.get("held_out")
    accuracy = scores.get("accuracy") if isinstance(scores, dict) else None
    if not isinstance(accuracy, float):
        return "not tested"
    return f"{accuracy:.0%} correct when held out (chance {1 / len(model.classes):.0%})"


def _adaptation(model: Model) -> str:
    if any(branch.learning for branch in model.branches):
        return "learns from each cue"
    if any(getattr(branch.front, "memory", 0) for branch in model.branches):
        return "adapts to drift"
    return "does not adapt"


def _prior(model: Model) -> str:
    training = model.training
    if training.get("prior_name"):
        return "from the ready-made prior"
    if training.get("prior_participant"):
        return f"from a model of {training['prior_participant']}'s"
    return "from a prior" if training.get("prior") else ""
