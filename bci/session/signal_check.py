"""The operator's say over channels: checking them, and leaving some out of the decoder."""

from collections.abc import Callable, Collection, Sequence

from bci.live.pipeline import Pipeline
from bci.printable import listing
from bci.sensors.channel_quality import VERDICTS, Sites
from bci.session.runtime import Runtime
from decoders.quality import Grade
from drivers.channels.labels import channel_key
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS, TITLES
from paradigms.schema.base import choose

_HICCUP_SECONDS = 2.0


def sites_of(infos: Sequence[StreamInfo]) -> dict[int, Sites]:
    return {index: Sites(info) for index, info in enumerate(infos) if info.kind in SIGNAL_KINDS}


def resolve(names: Sequence[str], infos: Sequence[StreamInfo], *, strict: bool) -> list[str]:
    """The channels and pairs that ``names`` spell. Unless ``strict``, unknown ones are passed over."""
    known = {channel_key(name): name for sites in sites_of(infos).values() for name in sites.names} if names else {}
    kept = [name for name in names if strict or channel_key(name) in known]
    return [known.get(channel_key(name)) or choose(name, known.values(), "channel") for name in kept]


def await_samples(runtime: Runtime, seconds: float, patience: float, gives_up: Callable[[], bool]) -> list[str]:
    """Wait until each signal has sent ``seconds``. Give the names of those that have sent nothing, or are silent."""
    acquisition, deadline = runtime.pipeline.acquisition, runtime.now() + patience
    signals = [(at, info) for at, info in enumerate(acquisition.streams) if info.kind in SIGNAL_KINDS]

    def lacking(least: float) -> list[str]:
        silent, rings = runtime.pipeline.monitor.silent, acquisition.rings
        return [info.name for at, info in signals if at in silent or rings[at].n_written <= least * info.sfreq]

    while lacking(seconds) and runtime.now() < deadline and not gives_up():
        runtime.wait(runtime.now() + 0.1)
    return lacking(0)


def await_gradable(runtime: Runtime, gives_up: Callable[[], bool]) -> None:
    """Wait until there is enough of each signal for ``check_signals``, or should have been."""
    seconds = (
        max(
            (
                SIGNAL_KINDS[info.kind].quality_seconds
                for info in runtime.pipeline.acquisition.streams
                if info.kind in SIGNAL_KINDS
            ),
            default=0,
        )
        / 2
    )
    await_samples(runtime, seconds, seconds + 3, gives_up)


def silent_signals(runtime: Runtime, kinds: Collection[str] = SIGNAL_KINDS) -> tuple[list[str], bool]:
    """Their names, and whether all are among them and have been for longer than a hiccup."""
    monitor, infos = runtime.pipeline.monitor, runtime.pipeline.acquisition.streams
    signals = [at for at, info in enumerate(infos) if info.kind in kinds]
    silent = [at for at in signals if at in monitor.silent]
    is_lasting = all(runtime.now() - monitor.watchdogs[at].heard > _HICCUP_SECONDS for at in silent)
    return [infos[at].name for at in silent], bool(silent) and silent == signals and is_lasting


def grades_of(pipeline: Pipeline) -> dict[int, tuple[Sites, dict[str, Grade]]]:
    """By stream, of its last seconds. One that is silent has none."""
    graded = {}
    for index, sites in sites_of(pipeline.acquisition.streams).items():
        ring = pipeline.acquisition.rings[index]
        recent = ring.since(max(ring.n_written - sites.n_samples, 0)).samples
        graded[index] = (sites, {} if index in pipeline.monitor.silent else sites.grade(recent))
    return graded


def check_signals(pipeline: Pipeline, excluded: Sequence[str]) -> tuple[list[str], bool]:
    """A sentence on each signal's last seconds, and whether all is well. The grades go to the recording's log."""
    sentences, is_good = [], True
    for index, (sites, grades) in grades_of(pipeline).items():
        title = TITLES[sites.info.kind]
        pipeline.log("quality", stream=index, verdicts={name: grade.verdict for name, grade in grades.items()})
        judged = {name: grade for name, grade in grades.items() if name not in excluded}
        faults = {
            words: names
            for verdict, words in VERDICTS.items()
            if verdict != "good" and (names := [name for name, grade in judged.items() if grade.verdict == verdict])
        }
        n_good, what = len(judged) - sum(map(len, faults.values())), "pairs" if sites.pairs else "channels"
        found = "".join(f"; {words}: {listing(names)}" for words, names in faults.items())
        lack = "is not described; give a montage" if not sites.info.described else "sends too little to be judged"
        sentences.append(f"{title}: {n_good} of {len(judged)} {what} good{found}." if grades else f"{title} {lack}.")
        is_good = is_good and bool(grades) and not faults
    return sentences, is_good
