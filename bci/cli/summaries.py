"""Each command's result in words."""

from collections.abc import Sequence
from typing import Any

from bci.printable import plain

_TITLES = {"eeg": "EEG", "fnirs": "fNIRS"}
_MOST_MARKERS = 30


def _table(rows: Sequence[Sequence[str]], sides: str, indent: str = "") -> list[str]:
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        indent
        + "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
        for row in cells
    ]


def _rate(sfreq: float) -> str:
    return f"{sfreq:.5g} Hz" if sfreq else "irregular"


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
            s["name"],
            s["kind"],
            str(s["n_channels"]),
            _rate(s["sfreq"]),
            str(s["n_samples"]),
            f"{s['duration']:.1f}",
        )
        for s in result["streams"]
    ]
    lines = _table(rows, "<<>>>>")
    markers = list(result["markers"].items())
    lines += ["", "Markers:" if markers else "No markers."]
    lines += [f"{count:6} x {label[:70]}" for label, count in markers[:_MOST_MARKERS]]
    if len(markers) > _MOST_MARKERS:
        lines.append(f"and {len(markers) - _MOST_MARKERS} more; --json lists all")
    return lines


def _devices(result: dict[str, Any]) -> list[str]:
    if "impedances" in result:
        return _table([(name, f"{ohms / 1000:.1f} kOhm") for name, ohms in result["impedances"].items()], "<>")
    found = [
        (s["source"], f"LSL {s['type']}, {s['n_channels']} channels, {_rate(s['sfreq'])}, on {s['host']}")
        for s in result["streams"]
    ]
    found += [(amplifier["source"], "USB amplifier") for amplifier in result["amplifiers"]]
    found += [(f"{p['box']}:{p['port']}" if p["box"] else p["port"], p["description"]) for p in result["ports"]]
    known = [
        (device["title"] if not at else "", source)
        for device in result["devices"]
        for at, source in enumerate(device["sources"])
    ]
    outputs = [(box["title"], box["output"]) for box in result["trigger_outputs"]] + [("LSL markers", "lsl:NAME")]
    return [
        "Connected now:",
        *(_table(found, "<<", "  ") or ["  no LSL stream, amplifier or serial port"]),
        "",
        "Sources (a bare name, such as eego, takes its LSL stream if there is one, or else the device itself):",
        *_table(known, "<<", "  "),
        "",
        "Trigger outputs:",
        *_table(outputs, "<<", "  "),
    ]


def _doctor(result: dict[str, Any]) -> list[str]:
    lines, group = [], ""
    width = max(len(check["name"]) for check in result["checks"])
    for check in result["checks"]:
        lines += [f"{check['group'].capitalize()}:"] if group != (group := check["group"]) else []
        verdict = "ok" if check["ok"] else "FAILED" if check["required"] else "absent"
        lines.append(f"  {verdict:6}  {check['name']:{width}}  {check['detail']}")
        lines += [f"  {'':{width + 8}}  Fix: {check['fix']}"] if check["fix"] else []
    ready = "Recording and decoding will work. What is absent matters only if you need it."
    return [*lines, "", ready if result["ok"] else "Fix what FAILED first."]


def _alignment(fit: dict[str, Any]) -> str:
    return (
        f"{fit['name']} to {fit['reference']}: offset {fit['offset']:+.4f} s, drift {fit['drift_ppm']:+.1f} ppm; "
        f"residual {fit['residual'] * 1000:.1f} ms rms and {fit['max_residual'] * 1000:.1f} ms at most over "
        f"{fit['n_triggers']} triggers"
    )


def _session(result: dict[str, Any]) -> list[str]:
    count, cut = result["n_completed"], f", {result['n_interrupted']} interrupted" * bool(result["n_interrupted"])
    lines = [
        f"{count} {'simulated ' * result['simulated']}trial{'s' * (count != 1)} completed{cut}; seed {result['seed']}"
    ]
    return lines + (_scores("Held out while training", result["held_out"]) if result["held_out"] else [])


def _assessment(result: dict[str, Any]) -> list[str]:
    chance = "" if result["p_value"] is None else f" (p = {result['p_value']:.3f})"
    lines = [f"Command following: {result['verdict']}{chance}" + ", in a simulated participant" * result["simulated"]]
    if best := result["best"]:
        lines.append(
            f"Best window: {_TITLES.get(best['modality'], 'both')} from {best['start']:g} to {best['end']:g} s, "
            f"AUC {best['auc']:.2f} in {best['n_trials']} trials, where {best['auc_needed']:.2f} is needed"
        )
    lines += [*result["reasons"], result["meaning"], result["disclaimer"]]
    return lines + [f"{key.title()}: {result[key]}" for key in ("recording", "report") if result.get(key)]


def _answers(result: dict[str, Any]) -> list[str]:
    lines = ["The patient is simulated."] * result["simulated"]
    lines += [f"Command following: {assessment['verdict']}" for assessment in result["assessments"]]
    for asked in result["questions"]:
        again = f"; asked {asked['times_asked']} times" * (asked["times_asked"] > 1)
        forced = "; by override" * bool(asked["override"])
        counted = f"{asked['n_windows']} windows{again}{forced}"
        lines.append(f"{asked['question']}  {asked['answer'].upper()} ({counted}). {asked['remark']}")
    return [*lines, result["disclaimer"], f"Recording: {result['recording']}", f"Report: {result['report']}"]


def _lines(command: str, result: dict[str, Any]) -> list[str]:
    if own := {"info": _info, "assess": _assessment, "ask": _answers, "devices": _devices, "doctor": _doctor}.get(
        command
    ):
        return own(result)
    if command == "analyze":
        written = [f"Report: {result['report']}"] * bool(result["report"]) + [
            f"Table: {p}" for p in result["tables"].values()
        ]
        return (
            ["The signals are simulated."] * result["simulated"] + [f"{line}." for line in result["summary"]] + written
        )
    if command == "export":
        return [f"Written: {path}" for path in result["files"]]
    if command == "init":
        return [f"Written: {result['settings']}"] if result["settings"] else result["text"].splitlines()
    lines: list[str] = _session(result) if command == "run" else [result["verdict"]] if command == "monitor" else []
    if command == "train" and not result["n_trials"]:
        lines.append("Centred the prior on this signal, with no labels")
    elif command == "train":
        counts = ", ".join(f"{count} {name}" for name, count in result["classes"].items())
        lines += [
            f"Trained on {result['n_trials']} trials ({counts})"
            + f" of {result['n_people']} people" * bool(result["n_people"]),
            *_scores("Held out while training", result["held_out"]),
        ]
    elif command == "evaluate":
        lines += _scores(
            f"{result['n_trials']} trials in {result['n_folds']} folds (chance {result['chance']:.0%})",
            result,
        )
        early = f"  {result['n_early']} stopped early; a decision took {result['decision_seconds']:.1f} s on average"
        lines += [early] * bool(result["n_early"])
    elif "accuracy" in result:
        count = result["n_trials"]
        kind = "simulated " * result.get("simulated", 0) + "feedback " * ("timing" in result)
        trials = f"{count} {kind}trial{'s' * (count != 1)}"
        lines += [f"{result['n_decisions']} decisions"] if "n_decisions" in result else []
        lines += _scores(trials, result)
    lines += [
        f"{a['question']}  {a['answer'].upper()} ({a['n_windows']} windows). {a['remark']}"
        for a in result.get("answers", ())
    ]
    if result.get("n_mismatches") is not None:
        count = result["n_mismatches"]
        lines.append(f"NOT verified: {count} mismatches" if count else "Verified: 0 mismatches")
        lines.append(f"Largest difference in a probability: {result['largest_difference']:.2g}")
    for stream in result.get("streams", ()):
        missed = f", {stream['n_missed']} lost on the way" if stream.get("n_missed") else ""
        lines.append(f"{stream['name']}: {stream['n_samples']} samples{missed}")
    lines += map(_alignment, result.get("alignment", ()))
    return lines + [
        f"{key.title()}: {result[key]}" for key in ("recording", "model", "trials", "report") if result.get(key)
    ]


def summary(command: str, result: dict[str, Any]) -> str:
    return "\n".join(map(plain, _lines(command, result)))
