"""What an analysis has been asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bci.analysis.methods import arrays
from bci.analysis.options import ANALYSES, OPTIONS, Analysis, Options
from bci.errors import InputError
from bci.spelling import option
from decoders.core.method import channel_keys, settings_from
from decoders.core.settings import Settings
from decoders.core.words import items_of, word_of
from drivers.channels.labels import channel_key
from drivers.channels.montage import Correction


@dataclass(frozen=True)
class Request:
    """An analysis with its options, checked before any file is read. It is sent to the worker processes."""

    name: str
    options: Options
    corrections: Sequence[Correction] = ()
    streams: Sequence[str] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        if self.name not in ANALYSES:
            raise InputError(f"There is no analysis '{self.name[:40]}'. Choose from: {', '.join(ANALYSES)}.")
        for keyword in self.options:
            if keyword not in self.analysis.options:
                raise InputError(f"'{self.name}' takes no '{keyword}'. It takes: {', '.join(self.analysis.options)}.")
        for step in self.steps:
            arrays.require_word(step, self.analysis.known_steps, "clean")
        for span in self.options.get("exclude", ()):
            arrays.require_span(span, (0, 1e6), "exclude", 0.001)
        arrays.require_word(self.scalp, OPTIONS["scalp"].choices, "scalp")
        arrays.require_permutations(self.permutations)
        arrays.require_permutations(self.surrogates, "surrogates")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"{option('seed')} must be from 0 to {2**32 - 1}, got {self.seed}.")
        if self.aux and self.scalp != "tcca":
            raise InputError(
                f"{option('aux')} names signals for {option('scalp', 'tcca')}. Add that, or leave them out."
            )

    def value(self, keyword: str) -> Any:
        """An option's value in the form that the code uses, or its default if it is not given."""
        return OPTIONS[keyword].read(self.options.get(keyword))

    @property
    def analysis(self) -> Analysis:
        """The analysis that is named."""
        return ANALYSES[self.name]

    @property
    def steps(self) -> list[str]:
        """The cleaning steps."""
        steps = map(word_of, items_of(self.options.get("clean", self.analysis.clean)))
        return [step for step in steps if step != "none"]

    @property
    def scalp(self) -> str:
        """How the short fNIRS pairs are regressed out."""
        return word_of(self.options.get("scalp", self.analysis.scalp))

    @property
    def aux(self) -> tuple[str, ...]:
        """The auxiliary signals for tCCA, named as channels are compared."""
        return channel_keys(self.value("aux"), channel_key)

    @property
    def permutations(self) -> int:
        """How many permutations the tests over trials or people use."""
        return self.value("permutations")

    @property
    def surrogates(self) -> int:
        """How many time shifts a person's coupling is compared with."""
        return self.value("surrogates")

    @property
    def contrasts(self) -> list[list[str]] | None:
        """The pairs of classes to compare, or None if that is left to the analysis."""
        given = self.options.get("contrasts")
        if given is None:
            return None
        contrasts = []
        for pair in [given] if isinstance(given, str) else given:
            names = pair.split(",") if isinstance(pair, str) else pair
            contrasts.append([name.strip() for name in names])
        return contrasts

    @property
    def settings(self) -> Settings:
        """The reference, the channels and the path-length factors, as a decoder's settings hold them."""
        shared = {keyword: self.options.get(keyword) for keyword in ("reference", "channels", "dpf")}
        return settings_from(shared, channel_key)
