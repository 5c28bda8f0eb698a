"""The lines and tables that several summaries share."""

from collections.abc import Sequence
from typing import Any

from bci.printable import plain

Result = dict[str, Any]  # as in `bci.common`, which loads NumPy


def title_of(branch: str) -> str:
    """A branch's name as it is printed."""
    from drivers.core.stream_kinds import title_of  # it loads NumPy, which `bci --help` must not

    return title_of(branch)


def table_lines(rows: Sequence[Sequence[str]], sides: str, indent: str = "") -> list[str]:
    """The lines of a table. ``sides`` has a ``<`` or ``>`` for how each column is aligned."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = [f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)]
        lines.append(indent + "  ".join(padded).rstrip())
    return lines


def rate_text(sfreq: float) -> str:
    """A stream's sampling rate in words."""
    return f"{sfreq:.5g} Hz" if sfreq else "irregular"


def trials_text(count: int, *, simulated: bool, feedback: bool = False) -> str:
    """Such as "1 trial" or "8 simulated feedback trials"."""
    words = [str(count)]
    if simulated:
        words.append("simulated")
    if feedback:
        words.append("feedback")
    words.append("trial" if count == 1 else "trials")
    return " ".join(words)


def figures_text(scores: Result) -> str:
    """The accuracy, and the AUC if there is one."""
    accuracy = f"accuracy {scores['accuracy']:.0%}"
    if scores["auc"] is None:
        return accuracy
    return f"{accuracy}, AUC {scores['auc']:.2f}"


def score_lines(title: str, scores: Result) -> list[str]:
    """A decoder's scores under a ``title``, and those of each branch if there are several."""
    if scores["accuracy"] is None:
        return []
    lines = [f"{title}: {figures_text(scores)}, p = {scores['p_value']:.2g}"]
    if len(scores["modalities"]) > 1:
        for branch, branch_scores in scores["modalities"].items():
            lines.append(f"  {title_of(branch)} alone: {figures_text(branch_scores)}")
    if scores.get("n_abstained"):
        lines.append(f"  abstained in {scores['n_abstained']}, counted as misses")
    return lines


def path_lines(result: Result, *keys: str) -> list[str]:
    """A line for each of these keys that names a file."""
    return [f"{key.title()}: {result[key]}" for key in keys if result.get(key)]


def sample_count_lines(result: Result) -> list[str]:
    """A line for each stream, with the samples that it had."""
    lines = []
    for stream in result["streams"]:
        missed = f", {stream['n_missed']} lost on the way" if stream.get("n_missed") else ""
        lines.append(f"{stream['name']}: {stream['n_samples']} samples{missed}")
    return lines


def clock_fit_lines(result: Result) -> list[str]:
    """A line for each device that was aligned to another."""
    return [
        f"{fit['name']} to {fit['reference']}: offset {fit['offset']:+.4f} s, drift {fit['drift_ppm']:+.1f} ppm; "
        f"residual {fit['residual'] * 1000:.1f} ms rms and {fit['max_residual'] * 1000:.1f} ms at most over "
        f"{fit['n_triggers']} triggers"
        for fit in result["alignment"]
    ]


def decision_lines(result: Result) -> list[str]:
    """The number of decisions, and the trials' scores."""
    return [
        f"{result['n_decisions']} decisions",
        *score_lines(trials_text(result["n_trials"], simulated=False), result),
    ]
