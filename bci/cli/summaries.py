"""Each command's result in words."""

from typing import Any

_TITLES = {"eeg": "EEG", "fnirs": "fNIRS"}
_MOST_MARKERS = 30


def plain(text: str) -> str:
    """Users' text on one line, unable to steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _figures(scores: dict[str, Any]) -> str:
    return f"accuracy {scores['accuracy']:.0%}" + ("" if scores["auc"] is None else f", AUC {scores['auc']:.2f}")


def _scores(title: str, scores: dict[str, Any]) -> list[str]:
    if scores["accuracy"] is None:
        return []
    lines = [f"{title}: {_figures(scores)}, p = {scores['p_value']:.2g}"]
    if len(scores["modalities"]) > 1:
        lines += [f"  {_TITLES[name]} alone: {_figures(own)}" for name, own in scores["modalities"].items()]
    if scores.get("n_abstained"):
        lines.append(f"  abstained in {scores['n_abstained']}, counted as misses")
    return lines


def _info(result: dict[str, Any]) -> list[str]:
    rows = [("Stream", "Kind", "Channels", "Rate", "Samples", "Seconds")] + [
        (
            plain(s["name"]),
            s["kind"],
            str(s["n_channels"]),
            f"{s['sfreq']:.5g} Hz" if s["sfreq"] else "irregular",
            str(s["n_samples"]),
            f"{s['duration']:.1f}",
        )
        for s in result["streams"]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>>>", widths, strict=True))
        for row in rows
    ]
    markers = list(result["markers"].items())
    lines += ["", "Markers:" if markers else "No markers."]
    lines += [f"{count:6} x {label[:70]}" for label, count in markers[:_MOST_MARKERS]]
    if len(markers) > _MOST_MARKERS:
        lines.append(f"and {len(markers) - _MOST_MARKERS} more; --json lists all")
    return lines


def _lines(command: str, result: dict[str, Any]) -> list[str]:
    if command == "info":
        return _info(result)
    lines = []
    if command == "train":
        counts = ", ".join(f"{count} {name}" for name, count in result["classes"].items())
        lines += [
            f"Trained on {result['n_trials']} trials ({counts})",
            *_scores("Held out while training", result["held_out"]),
        ]
    elif command == "evaluate":
        lines += _scores(
            f"{result['n_trials']} trials in {result['n_folds']} folds (chance {result['chance']:.0%})",
            result,
        )
    elif "accuracy" in result:
        count = result["n_trials"]
        trials = f"{count} {'simulated feedback ' * (command == 'demo')}trial{'s' * (count != 1)}"
        lines += [f"{result['n_decisions']} decisions"] if "n_decisions" in result else []
        lines += _scores(trials, result)
    if result.get("n_mismatches") is not None:
        count = result["n_mismatches"]
        lines.append(f"NOT verified: {count} mismatches" if count else "Verified: 0 mismatches")
    lines += [f"{stream['name']}: {stream['n_samples']} samples" for stream in result.get("streams", ())]
    return lines + [f"{key.title()}: {result[key]}" for key in ("recording", "model") if result.get(key)]


def summary(command: str, result: dict[str, Any]) -> str:
    return "\n".join(map(plain, _lines(command, result)))
