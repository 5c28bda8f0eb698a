"""The grades of a stream's sites together with what the operator and the decoder have done about them, in words."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from bci.printable import listing
from bci.sensors.channel_quality import VERDICTS
from bci.sensors.decoder_use import DecoderUse
from decoders.quality import Grade
from drivers.channels.labels import channel_key

DROPPED = "dropped"  # a decision's reason for what the operator has dropped
_HARMLESS = {"mains": "mains hum", "noisy": "noise outside the decoder's bands", "coupling": "weak pulse"}


def by_reason(reasons: Mapping[str, str], most: int | None = None) -> str:
    """Names with their reasons, as in "C3, C4 (flat); Pz (noisy)". Each reason lists the ``most`` first, or all."""
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        groups.setdefault(reason, []).append(name)
    return "; ".join(f"{listing(names, most or len(names))} ({reason})" for reason, names in groups.items())


def by_the_decoder(left_out: Mapping[str, str]) -> dict[str, str]:
    """The part of a decision's ``left_out`` that was the decoder's own choice."""
    return {name: reason for name, reason in left_out.items() if reason != DROPPED}


@dataclass(frozen=True)
class Findings:
    """The state of one stream's electrodes or pairs. Each is dropped, left out, faulty, unused or good, in that order.

    An unused one has a fault that the decoder never sees. Neither it nor a dropped one counts against the cap.
    """

    names: Sequence[str]
    grades: Mapping[str, Grade] = field(default_factory=dict)  # empty if there is too little signal
    dropped: Collection[str] = ()  # by the operator, in any stream
    left_out: Mapping[str, str] = field(default_factory=dict)  # as in the newest decision
    use: DecoderUse = field(default_factory=DecoderUse)

    @cached_property
    def reasons(self) -> dict[str, str]:
        """Why the decoder does without each site that it has left out. Its model may spell their names otherwise."""
        by_key = {channel_key(name): reason for name, reason in self.left_out.items()}
        used = [name for name in self.names if self.use.includes(name)] if by_key else []
        return {name: by_key[channel_key(name)] for name in used if channel_key(name) in by_key}

    def state(self, name: str) -> str | None:
        """One of "dropped", "left out", "faulty", "unused" and "good", or None for a site that is not graded."""
        if name in self.dropped or self.reasons.get(name) == DROPPED:
            return "dropped"
        if name in self.reasons:
            return "left out"
        grade = self.grades.get(name)
        if grade is None:
            return None
        if grade.verdict == "good":
            return "good"
        return "faulty" if grade.matters else "unused"

    def having(self, *states: str) -> list[str]:
        """The sites that are in one of these ``states``."""
        return [name for name in self.names if self.state(name) in states]

    def score(self, unit: str = "") -> str:
        """How many of the sites that count are good, as in "62 of 63 channels good"."""
        n_counted = len(self.having("good", "faulty", "left out"))
        if not n_counted:
            return "none in use"
        return " ".join(filter(None, (f"{len(self.having('good'))} of {n_counted}", unit, "good")))

    def caption(self, title: str) -> str:
        """The stream's ``title`` and its score."""
        return f"{title}: {self.score() if self.grades else 'not graded'}"

    def faults(self, state: str) -> dict[str, str]:
        """The fault of each site that is "faulty", or else "unused", in the operator's words."""
        return {name: VERDICTS[self.grades[name].verdict] for name in self.having(state)}

    def harmless(self, unit: str) -> list[str]:
        """A phrase for each kind of fault that does not matter. ``unit`` is what the sites are called."""
        phrases = []
        good = self.having("good")
        for fault, words in _HARMLESS.items():
            names = [name for name in good if self.grades[name].harmless == fault]
            if names:
                phrases.append(f"{words} on {listing(names) if len(names) <= 3 else f'{len(names)} {unit}'}")
        if unused := self.faults("unused"):
            phrases.append(f"not used by the decoder: {by_reason(unused, 8)}")
        return phrases

    def describe(self, name: str) -> str:
        """All that is known of one site, without its name."""
        grade = self.grades.get(name)
        text = f"{VERDICTS[grade.verdict]}, {grade.detail}" if grade else "not graded"
        state = self.state(name)
        if state == "dropped":
            return f"dropped. Its signal: {text}"
        if state == "left out":
            return f"left out by the decoder ({self.reasons[name]}). Its signal: {text}"
        if not self.use.includes(name):
            return f"{text}. The decoder does not use it"
        return text
