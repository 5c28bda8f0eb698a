"""What an analysis has been asked for, checked before any file is read. It travels to the workers."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci.analysis.methods import arrays
from bci.analysis.options import ANALYSES, STEPS, Analysis, Options
from bci.errors import InputError
from bci.training.method import keys_of
from decoders.core.settings import CHOICES, Settings
from decoders.core.words import items_of, word_of
from drivers.channels.montage import Correction


@dataclass(frozen=True)
class Request:
    name: str
    options: Options
    corrections: Sequence[Correction] = ()
    streams: Sequence[str] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        if self.name not in ANALYSES:
            raise InputError(f"There is no analysis '{self.name[:40]}'. Choose from: {', '.join(ANALYSES)}.")
        if foreign := [key for key in self.options if key not in self.analysis.options]:
            raise InputError(f"'{self.name}' takes no '{foreign[0]}'. It takes: {', '.join(self.analysis.options)}.")
        for step in self.steps:
            arrays.require_word(
                step, dict.fromkeys(s for kind in self.analysis.modalities for s in STEPS[kind]), "clean"
            )
        for span in self.options.get("exclude", ()):
            arrays.require_span(span, (0, 1e6), "exclude", 0.001)
        arrays.require_word(self.scalp, CHOICES["scalp"], "scalp")
        arrays.require_permutations(self.permutations)
        arrays.require_permutations(self.surrogates, "surrogates")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"--seed must be from 0 to {2**32 - 1}, got {self.seed}.")
        if self.aux and self.scalp != "tcca":
            raise InputError("--aux names signals for --scalp tcca. Add that, or leave them out.")

    @property
    def analysis(self) -> Analysis:
        return ANALYSES[self.name]

    @property
    def steps(self) -> list[str]:
        return [
            step for step in map(word_of, items_of(self.options.get("clean", self.analysis.clean))) if step != "none"
        ]

    @property
    def scalp(self) -> str:
        return word_of(self.options.get("scalp", "tcca" if self.name == "pac" else "glm"))

    @property
    def aux(self) -> tuple[str, ...]:
        return keys_of(self.options.get("aux"))

    @property
    def permutations(self) -> int:
        return self.options.get("permutations", 1000)

    @property
    def surrogates(self) -> int:
        return self.options.get("surrogates", 200)

    @property
    def contrasts(self) -> list[list[str]] | None:
        given = self.options.get("contrasts")
        pairs = [given] if isinstance(given, str) else given
        return None if pairs is None else [[*map(str.strip, p.split(",") if isinstance(p, str) else p)] for p in pairs]

    @property
    def settings(self) -> Settings:
        """The part that the decoders have too."""
        own = self.options
        return Settings(
            reference=keys_of(own.get("reference")),
            channels=keys_of(own.get("channels")),
            path_length_factors={float(nm): float(factor) for nm, factor in own.get("dpf", {}).items()},
        )
