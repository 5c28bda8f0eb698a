"""The summary of ``info``, for a recording or a model."""

from bci.cli.summaries.parts import Result, path_lines, rate_text, score_lines, table_lines, trials_text
from bci.printable import listing

_MOST_MARKERS = 30
_ADAPTATIONS = {"none": "no", "centre": "follows drift by re-centring", "labels": "learns from each cued trial"}


def _branch(branch: Result) -> list[str]:
    start, end = branch["window"]
    channels = branch["channels"]
    lines = [
        f"Branch {branch['name']}: decoder {branch['decoder']}, weight {branch['weight']:.2f}",
        f"  Channels: {len(channels)} at {rate_text(branch['sfreq'])} ({listing(channels)})",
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
    trials = f"; {trials_text(count, simulated=False)}" if count else ""
    return f"  {name}: {listing(starts) or 'no marker'}{trials}"


def _training(model: Result) -> list[str]:
    lines = []
    if model["n_trials"] == 0:
        lines.append("Centred on a person's signal, with no labels")
    elif model["n_trials"]:
        people = f" of {model['n_people']} people" if model["n_people"] else ""
        lines.append(f"Trained on {trials_text(model['n_trials'], simulated=False)}{people}")
    if model["prior"]:
        owner = model["prior_participant"]
        which = model["prior_name"] or (f"a model of {owner}" if owner else "a model")
        lines.append(f"Prior: {which}, with the SHA-256 {model['prior']}")
    if model["n_earlier_trials"]:
        lines.append(f"  It brings {trials_text(model['n_earlier_trials'], simulated=False)} of the same person")
    if model["held_out"]:
        lines += score_lines("Held out while training", model["held_out"])
    return lines + path_lines(model, "software", "credit")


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


def info_summary(result: Result) -> list[str]:
    """The lines that ``bci info`` prints."""
    if result["kind"] == "model":
        return _model_info(result)
    rows = [("Stream", "Kind", "Channels", "Rate", "Samples", "Seconds")]
    for stream in result["streams"]:
        rows.append(
            (
                stream["name"],
                stream["kind"],
                str(stream["n_channels"]),
                rate_text(stream["sfreq"]),
                str(stream["n_samples"]),
                f"{stream['duration']:.1f}",
            )
        )
    lines = table_lines(rows, "<<>>>>")
    origin = path_lines(result, "participant", "started")
    if origin:
        lines += ["", *origin]
    markers = list(result["markers"].items())
    lines += ["", "Markers:" if markers else "No markers."]
    lines += [f"{count:6} x {label[:70]}" for label, count in markers[:_MOST_MARKERS]]
    if len(markers) > _MOST_MARKERS:
        lines.append(f"and {len(markers) - _MOST_MARKERS} more; --json lists all")
    return lines
