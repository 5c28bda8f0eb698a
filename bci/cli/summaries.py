"""Each command's result in words."""

from collections.abc import Callable, Sequence
from typing import Any

from bci.assessment.statements import verdict_headline
from bci.printable import listing, plain

Result = dict[str, Any]
_MOST_MARKERS = 30
_MOST_UNSCORED = 30
_SCORE_HEADINGS = ("Trials", "Accuracy", "AUC", "p")
_ADAPTATIONS = {"none": "no", "centre": "follows drift by re-centring", "labels": "learns from each cued trial"}


def _title_of(branch: str) -> str:
    from drivers.core.stream_kinds import title_of  # it loads NumPy, which `bci --help` must not

    return title_of(branch)


def _table(rows: Sequence[Sequence[str]], sides: str, indent: str = "") -> list[str]:
    """The lines of a table. ``sides`` has a ``<`` or ``>`` for how each column is aligned."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = [f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)]
        lines.append(indent + "  ".join(padded).rstrip())
    return lines


def _rate(sfreq: float) -> str:
    return f"{sfreq:.5g} Hz" if sfreq else "irregular"


def _trials(count: int, *, simulated: bool, feedback: bool = False) -> str:
    """Such as "1 trial" or "8 simulated feedback trials"."""
    words = [str(count)]
    if simulated:
        words.append("simulated")
    if feedback:
        words.append("feedback")
    words.append("trial" if count == 1 else "trials")
    return " ".join(words)


def _figures(scores: Result) -> str:
    accuracy = f"accuracy {scores['accuracy']:.0%}"
    if scores["auc"] is None:
        return accuracy
    return f"{accuracy}, AUC {scores['auc']:.2f}"


def _scores(title: str, scores: Result) -> list[str]:
    if scores["accuracy"] is None:
        return []
    lines = [f"{title}: {_figures(scores)}, p = {scores['p_value']:.2g}"]
    if len(scores["modalities"]) > 1:
        for branch, branch_scores in scores["modalities"].items():
            lines.append(f"  {_title_of(branch)} alone: {_figures(branch_scores)}")
    if scores.get("n_abstained"):
        lines.append(f"  abstained in {scores['n_abstained']}, counted as misses")
    return lines


def _paths(result: Result, *keys: str) -> list[str]:
    return [f"{key.title()}: {result[key]}" for key in keys if result.get(key)]


def _sample_counts(result: Result) -> list[str]:
    lines = []
    for stream in result["streams"]:
        missed = f", {stream['n_missed']} lost on the way" if stream.get("n_missed") else ""
        lines.append(f"{stream['name']}: {stream['n_samples']} samples{missed}")
    return lines


def _clock_fits(result: Result) -> list[str]:
    return [
        f"{fit['name']} to {fit['reference']}: offset {fit['offset']:+.4f} s, drift {fit['drift_ppm']:+.1f} ppm; "
        f"residual {fit['residual'] * 1000:.1f} ms rms and {fit['max_residual'] * 1000:.1f} ms at most over "
        f"{fit['n_triggers']} triggers"
        for fit in result["alignment"]
    ]


def _decisions(result: Result) -> list[str]:
    return [f"{result['n_decisions']} decisions", *_scores(_trials(result["n_trials"], simulated=False), result)]


def _demo(result: Result) -> list[str]:
    trials = _trials(result["n_trials"], simulated=result["simulated"], feedback=True)
    return _scores(trials, result) + _paths(result, "recording", "model", "trials")


def _init(result: Result) -> list[str]:
    if result["settings"]:
        return [f"Written: {result['settings']}"]
    return result["text"].splitlines()


def _run(result: Result) -> list[str]:
    completed = _trials(result["n_completed"], simulated=result["simulated"])
    interrupted = f", {result['n_interrupted']} interrupted" if result["n_interrupted"] else ""
    lines = [*_paths(result, "participant"), f"{completed} completed{interrupted}; seed {result['seed']}"]
    if result["held_out"]:
        lines += _scores("Held out while training", result["held_out"])
    lines += _demo(result)
    lines += [f"Earlier part: {path}" for path in result["recordings"][:-1]]
    if result["resume"]:
        lines.append(f"To carry on: {result['resume']}")
    return lines


def _monitor(result: Result) -> list[str]:
    return [result["verdict"], *_sample_counts(result)]


def _branch(branch: Result) -> list[str]:
    start, end = branch["window"]
    channels = branch["channels"]
    lines = [
        f"Branch {branch['name']}: decoder {branch['decoder']}, weight {branch['weight']:.2f}",
        f"  Channels: {len(channels)} at {_rate(branch['sfreq'])} ({listing(channels)})",
        f"  Window: {start:g} to {end:g} s",
    ]
    if branch["bands"]:
        bands = ", ".join(f"{low:g}-{high:g}" for low, high in branch["bands"])
        lines.append(f"  Bands: {bands} Hz")
    return lines


def _model_class(name: str, model: Result) -> str:
    """A class, with its markers and its number of training trials."""
    starts = [f"marker {marker}" for marker, its_class in model["markers"].items() if its_class == name]
    if name == "rest" and model["rest_after"]:
        starts.append(f"{model['rest_after']:g} s after each marker")
    count = model["classes"][name]
    trials = f"; {_trials(count, simulated=False)}" if count else ""
    return f"  {name}: {listing(starts) or 'no marker'}{trials}"


def _training(model: Result) -> list[str]:
    lines = []
    if model["n_trials"] == 0:
        lines.append("Centred on a person's signal, with no labels")
    elif model["n_trials"]:
        people = f" of {model['n_people']} people" if model["n_people"] else ""
        lines.append(f"Trained on {_trials(model['n_trials'], simulated=False)}{people}")
    if model["prior"]:
        owner = model["prior_participant"]
        which = model["prior_name"] or (f"a model of {owner}" if owner else "a model")
        lines.append(f"Prior: {which}, with the SHA-256 {model['prior']}")
    if model["n_earlier_trials"]:
        lines.append(f"  It brings {_trials(model['n_earlier_trials'], simulated=False)} of the same person")
    if model["held_out"]:
        lines += _scores("Held out while training", model["held_out"])
    return lines + _paths(model, "software", "credit")


def _model_info(model: Result) -> list[str]:
    stopping = f"at a probability of {model['stop_at']:g}" if model["stop_at"] else "no"
    return [
        f"Model in format {model['format']}",
        f"SHA-256: {model['sha256']}",
        f"Participant: {model['participant'] or 'no code'}",
        "Classes:",
        *(_model_class(name, model) for name in model["classes"]),
        "",
        *(line for branch in model["branches"] for line in _branch(branch)),
        f"Adapts: {_ADAPTATIONS[model['adapt']]}",
        f"Stops early: {stopping}",
        "",
        *_training(model),
    ]


def _info(result: Result) -> list[str]:
    if result["kind"] == "model":
        return _model_info(result)
    rows = [("Stream", "Kind", "Channels", "Rate", "Samples", "Seconds")]
    for stream in result["streams"]:
        rows.append(
            (
                stream["name"],
                stream["kind"],
                str(stream["n_channels"]),
                _rate(stream["sfreq"]),
                str(stream["n_samples"]),
                f"{stream['duration']:.1f}",
            )
        )
    lines = _table(rows, "<<>>>>")
    origin = _paths(result, "participant", "started")
    if origin:
        lines += ["", *origin]
    markers = list(result["markers"].items())
    lines += ["", "Markers:" if markers else "No markers."]
    lines += [f"{count:6} x {label[:70]}" for label, count in markers[:_MOST_MARKERS]]
    if len(markers) > _MOST_MARKERS:
        lines.append(f"and {len(markers) - _MOST_MARKERS} more; --json lists all")
    return lines


def _train(result: Result) -> list[str]:
    if not result["n_trials"]:
        return ["Centred the prior on this signal, with no labels", *_paths(result, "participant", "model")]
    counts = ", ".join(f"{count} {name}" for name, count in result["classes"].items())
    people = f" of {result['n_people']} people" if result["n_people"] else ""
    return [
        f"Trained on {result['n_trials']} trials ({counts}){people}",
        *_scores("Held out while training", result["held_out"]),
        *_paths(result, "participant", "model"),
    ]


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _score_cells(scores: Result) -> list[str]:
    """The cells under ``_SCORE_HEADINGS``."""
    figures = (_number(scores[key], form) for key, form in (("accuracy", ".0%"), ("auc", ".2f"), ("p_value", ".2g")))
    return [str(scores["n_trials"]), *figures]


def _evaluate(result: Result) -> list[str]:
    lines = _scores(f"{result['n_trials']} trials in {result['n_folds']} folds (chance {result['chance']:.0%})", result)
    if result["n_early"]:
        seconds = result["decision_seconds"]
        lines.append(f"  {result['n_early']} stopped early; a decision took {seconds:.1f} s on average")
    if result["participant"]:
        lines.insert(0, f"Participant {result['participant']}")
    is_by_person = {fold["held_out"] for fold in result["folds"]} == {row["participant"] for row in result["people"]}
    if len(result["people"]) > 1:
        people = [(person["participant"], *_score_cells(person)) for person in result["people"]]
        lines.append(f"Files were grouped into people {result['grouping']}:")
        lines += _table([("Person", *_SCORE_HEADINGS), *people], "<>>>>", "  ")
    if not is_by_person:
        folds = [(str(fold["fold"]), fold["held_out"], *_score_cells(fold)) for fold in result["folds"]]
        lines += _table([("Fold", "Held out", *_SCORE_HEADINGS), *folds], "<<>>>>", "  ")
    return lines + _paths(result, "report")


def _paradigm(entry: Result) -> str:
    return f"{entry['paradigm']} (simulated)" if entry["simulated"] else str(entry["paradigm"])


def _study_row(person: Result, entry: Result, branches: Sequence[str]) -> list[str]:
    """One session's cells in the table of a study."""
    aucs = [_number(entry["modalities"].get(branch, {}).get("auc"), ".2f") for branch in branches]
    feedback = _number((entry["feedback"] or {}).get("accuracy"), ".0%")
    good = " ".join(f"{graded['n_good']}/{graded['n_sites']}" for graded in entry["quality"].values())
    when = [str(entry["session"]), entry["date"] or "-"]
    return [person["participant"] or "No code", *when, *_score_cells(entry), *aucs, feedback, good or "-"]


def _study_table(result: Result, paradigm: str) -> list[str]:
    """A row for each session of one paradigm."""
    sessions = [(person, day) for person in result["people"] for day in person["days"] if _paradigm(day) == paradigm]
    branches = list(dict.fromkeys(branch for _, day in sessions for branch in day["modalities"]))
    if len(branches) == 1:
        branches = []
    headings = ["Person", "Session", "Date", *_SCORE_HEADINGS, *map(_title_of, branches), "Feedback", "Good sites"]
    rows = [_study_row(person, day, branches) for person, day in sessions]
    return _table([headings, *rows], "<><" + ">" * (len(headings) - 3), "  ")


def _study(result: Result) -> list[str]:
    sessions = [day for person in result["people"] for day in person["days"]]
    groups = {_paradigm(group): group for group in result["groups"]}
    lines = []
    for paradigm in dict.fromkeys(map(_paradigm, sessions)):
        lines += [f"{paradigm}:", *_study_table(result, paradigm)]
        group = groups.get(paradigm)
        if group and group["n_people"] > 1:
            lines.append(f"  Mean of {group['n_people']} people: {_figures(group)}. {group['over_time']['text']}")
        lines.append("")
    unscored = [day for day in sessions if day["reason"]] + result["skipped"]
    lines += [f"Not scored: {entry['name']}. {entry['reason']}" for entry in unscored[:_MOST_UNSCORED]]
    if len(unscored) > _MOST_UNSCORED:
        lines.append(f"and {len(unscored) - _MOST_UNSCORED} more; --json and --report list all")
    lines.append("All scores but those of feedback are held out within their session.")
    return [*lines, result["grouping"], *_paths(result, "report")]


def _assess(result: Result) -> list[str]:
    headline = verdict_headline(result)
    lines = ["The participant is simulated."] if result["simulated"] else []
    lines += [*_paths(result, "participant"), f"Command following: {headline[0].lower()}{headline[1:]}"]
    best = result["best"]
    if best:
        rhythms = "'s slow rhythms" if best["is_slow"] else ""
        lines.append(
            f"Best window: {_title_of(best['modality'])}{rhythms} from {best['start']:g} to {best['end']:g} s, "
            f"AUC {best['auc']:.2f} in {best['n_trials']} trials, where {best['auc_needed']:.2f} is needed"
        )
    lines += [*result["reasons"], result["meaning"], result["disclaimer"]]
    return lines + _paths(result, "recording", "report")


def _answer(question: Result, details: str) -> str:
    return f"{question['question']}  {question['answer'].upper()} ({details}). {question['remark']}"


def _ask(result: Result) -> list[str]:
    lines = ["The patient is simulated."] if result["simulated"] else []
    lines += _paths(result, "participant")
    for assessment in result["assessments"]:
        carried = f", carried over from {assessment['day']}" if assessment["carried_from"] else ""
        lines.append(f"Command following{carried}: {verdict_headline(assessment)}")
    for question in result["questions"]:
        details = f"{question['n_windows']} windows"
        if question["times_asked"] > 1:
            details += f"; asked {question['times_asked']} times"
        if question["override"]:
            details += "; by override"
        lines.append(_answer(question, details))
    return [*lines, result["disclaimer"], *_paths(result, "recording", "report", "history")]


def _analyze(result: Result) -> list[str]:
    lines = ["The signals are simulated."] if result["simulated"] else []
    lines.append(result["grouping"])
    lines += [f"{line}." for line in result["summary"]]
    lines += _paths(result, "report")
    return lines + [f"Table: {path}" for path in result["tables"].values()]


def _replay(result: Result) -> list[str]:
    lines = _decisions(result)
    lines += [_answer(question, f"{question['n_windows']} windows") for question in result.get("answers", ())]
    n_mismatches = result["n_mismatches"]
    if n_mismatches is not None:
        lines.append(f"NOT verified: {n_mismatches} mismatches" if n_mismatches else "Verified: 0 mismatches")
        lines.append(f"Largest difference in a probability: {result['largest_difference']:.2g}")
    return lines


def _align(result: Result) -> list[str]:
    return _clock_fits(result) + _paths(result, "participant", "recording")


def _record(result: Result) -> list[str]:
    return _sample_counts(result) + _align(result)


def _decode(result: Result) -> list[str]:
    return _decisions(result) + _record(result)


def _export(result: Result) -> list[str]:
    return [f"Written: {path}" for path in result["files"]]


def _connected(result: Result) -> list[tuple[str, str]]:
    """How to name each stream, amplifier and port that is there, and what it is."""
    rows = []
    for stream in result["streams"]:
        what = f"LSL {stream['type']}, {stream['n_channels']} channels, {_rate(stream['sfreq'])}, on {stream['host']}"
        rows.append((stream["source"], what))
    rows += [(amplifier["source"], "USB amplifier") for amplifier in result["amplifiers"]]
    for port in result["ports"]:
        name = f"{port['box']}:{port['port']}" if port["box"] else port["port"]
        rows.append((name, port["description"]))
    return rows


def _devices(result: Result) -> list[str]:
    if "impedances" in result:
        return _table([(name, f"{ohms / 1000:.1f} kOhm") for name, ohms in result["impedances"].items()], "<>")
    sources = []
    for device in result["devices"]:
        for index, source in enumerate(device["sources"]):
            sources.append((device["title"] if index == 0 else "", source))
    outputs = [(box["title"], box["output"]) for box in result["trigger_outputs"]]
    outputs.append(("LSL markers", "lsl:NAME"))
    return [
        "Connected now:",
        *(_table(_connected(result), "<<", "  ") or ["  no LSL stream, amplifier or serial port"]),
        "",
        "Sources (a bare name, such as eego, takes its LSL stream if there is one, or else the device itself):",
        *_table(sources, "<<", "  "),
        "",
        "Trigger outputs:",
        *_table(outputs, "<<", "  "),
    ]


def _verdict_of(check: Result) -> str:
    if check["ok"]:
        return "ok"
    return "FAILED" if check["required"] else "absent"


def _doctor(result: Result) -> list[str]:
    lines = []
    group = ""
    width = max(len(check["name"]) for check in result["checks"])
    for check in result["checks"]:
        if check["group"] != group:
            group = check["group"]
            lines.append(f"{group.capitalize()}:")
        lines.append(f"  {_verdict_of(check):6}  {check['name']:{width}}  {check['detail']}")
        if check["fix"]:
            lines.append(f"  {'':{width + 8}}  Fix: {check['fix']}")
    ready = "Recording and decoding will work. What is absent matters only if you need it."
    return [*lines, "", ready if result["ok"] else "Fix what FAILED first."]


_LINES: dict[str, Callable[[Result], list[str]]] = {
    "demo": _demo,
    "init": _init,
    "run": _run,
    "monitor": _monitor,
    "info": _info,
    "train": _train,
    "evaluate": _evaluate,
    "study": _study,
    "assess": _assess,
    "ask": _ask,
    "analyze": _analyze,
    "replay": _replay,
    "stream": _sample_counts,
    "record": _record,
    "decode": _decode,
    "align": _align,
    "export": _export,
    "devices": _devices,
    "doctor": _doctor,
}


def summary(command: str, result: Result) -> str:
    """What a command prints for its result, unless JSON is asked for."""
    return "\n".join(map(plain, _LINES[command](result)))
