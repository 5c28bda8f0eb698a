"""Checking a session's signals: whether they come in, and how good their channels are."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from bci.live.pipeline import Pipeline
from bci.printable import listing
from bci.sensors.channel_quality import VERDICTS, Sites
from bci.sensors.decoder_use import DecoderUse
from bci.sensors.findings import Findings, by_reason
from bci.session.runtime import Runtime
from decoders.quality import Grade
from drivers.channels.labels import channel_key
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS, TITLES
from paradigms.schema.base import choose

_HICCUP_SECONDS = 2.0  # a shorter silence does not pause the cues


class Silence(NamedTuple):
    """The signals that have stopped coming in."""

    names: list[str]
    is_total: bool  # whether all signals are among them, and have been for longer than a hiccup


class SignalVerdict(NamedTuple):
    """The outcome of a check of the signals."""

    text: str  # a sentence on each signal
    is_good: bool  # whether there is no fault that matters for decoding


def _sites_by_stream(infos: Sequence[StreamInfo]) -> dict[int, Sites]:
    return {index: Sites(info) for index, info in enumerate(infos) if info.kind in SIGNAL_KINDS}


def resolve_channels(names: Sequence[str], infos: Sequence[StreamInfo], *, strict: bool) -> list[str]:
    """The streams' own names of the given channels and optical pairs. Unless ``strict``, unknown ones are left out."""
    if not names:
        return []
    known: dict[str, str] = {}
    for sites in _sites_by_stream(infos).values():
        known |= {channel_key(name): name for name in sites.names}
    resolved = []
    for name in names:
        if channel_key(name) in known:
            resolved.append(known[channel_key(name)])
        elif strict:
            resolved.append(choose(name, known.values(), "channel"))
    return resolved


def await_samples(runtime: Runtime, seconds: float, patience: float, gives_up: Callable[[], bool]) -> list[str]:
    """Wait, for at most ``patience`` seconds, until each signal has sent more than ``seconds`` of samples.

    Returns the names of those that have then sent nothing, or are silent.
    """
    acquisition = runtime.pipeline.acquisition
    deadline = runtime.now() + patience

    def lacking(least_seconds: float) -> list[str]:
        names = []
        for index, info in enumerate(acquisition.streams):
            has_too_few = acquisition.rings[index].n_written <= least_seconds * info.sfreq
            if info.kind in SIGNAL_KINDS and (has_too_few or index in runtime.pipeline.monitor.silent):
                names.append(info.name)
        return names

    while lacking(seconds) and runtime.now() < deadline and not gives_up():
        runtime.wait(runtime.now() + 0.1)
    return lacking(0)


def await_gradable(runtime: Runtime, gives_up: Callable[[], bool]) -> None:
    """Wait until there is enough of each signal for ``check_signals``, or should have been."""
    kinds = [SIGNAL_KINDS[info.kind] for info in runtime.pipeline.acquisition.streams if info.kind in SIGNAL_KINDS]
    seconds = max((kind.quality_seconds for kind in kinds), default=0) / 2
    await_samples(runtime, seconds, seconds + 3, gives_up)


def silent_signals(runtime: Runtime, kinds: Collection[str] = SIGNAL_KINDS) -> Silence:
    """Which streams of these kinds are silent."""
    monitor = runtime.pipeline.monitor
    infos = runtime.pipeline.acquisition.streams
    signals = [index for index, info in enumerate(infos) if info.kind in kinds]
    silent = [index for index in signals if index in monitor.silent]
    is_lasting = all(runtime.now() - monitor.watchdogs[index].heard > _HICCUP_SECONDS for index in silent)
    is_total = bool(silent) and silent == signals and is_lasting
    return Silence([infos[index].name for index in silent], is_total)


def grade_signals(
    pipeline: Pipeline, uses: Mapping[int, DecoderUse] | None = None
) -> dict[int, tuple[Sites, dict[str, Grade]]]:
    """Each signal's channels with the grades of their last seconds, by stream. A silent stream has no grades.

    ``uses`` has what the decoder takes from each stream. Without it, that is every channel, in the default bands.
    """
    graded = {}
    for index, sites in _sites_by_stream(pipeline.acquisition.streams).items():
        ring = pipeline.acquisition.rings[index]
        recent = ring.since(max(ring.n_written - sites.n_samples, 0)).samples
        use = uses.get(index) if uses else None
        graded[index] = (sites, {} if index in pipeline.monitor.silent else sites.grade(recent, use))
    return graded


def check_signals(
    pipeline: Pipeline,
    excluded: Sequence[str],
    uses: Mapping[int, DecoderUse] | None = None,
    left_out: Mapping[str, str] | None = None,
) -> SignalVerdict:
    """Judge the last seconds of the channels that are not ``excluded``. Every grade goes to the recording's log.

    ``uses`` is as for ``grade_signals``. A channel that the decoder has ``left_out`` does not count as good.
    """
    verdicts = []
    for index, (sites, grades) in grade_signals(pipeline, uses).items():
        pipeline.log(
            "quality",
            stream=index,
            verdicts={name: grade.verdict for name, grade in grades.items()},
            matters=[name for name, grade in grades.items() if grade.matters],
            harmless={name: grade.harmless for name, grade in grades.items() if grade.harmless},
        )
        use = (uses or {}).get(index, DecoderUse())
        verdicts.append(_judge_stream(sites, Findings(sites.names, grades, excluded, left_out or {}, use)))
    return SignalVerdict(" ".join(verdict.text for verdict in verdicts), all(verdict.is_good for verdict in verdicts))


def _judge_stream(sites: Sites, findings: Findings) -> SignalVerdict:
    title = TITLES[sites.info.kind]
    if not findings.grades:
        lack = "sends too little to be judged" if sites.info.described else "is not described; give a montage"
        return SignalVerdict(f"{title} {lack}.", False)
    text = f"{title}: {findings.score(sites.unit)}"
    faults = findings.faults("faulty")
    for description in VERDICTS.values():
        if names := [name for name in faults if faults[name] == description]:
            text += f"; {description}: {listing(names)}"
    left_out = {name: findings.reasons[name] for name in findings.having("left out")}
    if left_out:
        text += f"; left out by the decoder: {by_reason(left_out, 8)}"
    text += "."
    if harmless := findings.harmless(sites.unit):
        text += f" Harmless: {'; '.join(harmless)}."
    is_all_dropped = len(findings.having("dropped")) == len(sites.names)
    return SignalVerdict(text, not (faults or left_out or is_all_dropped))
