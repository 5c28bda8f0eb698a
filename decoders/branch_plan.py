"""Which branches a model is to have, given the settings and the kinds of stream that there are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from decoders.core.decoder_names import ADDED, is_built_in, modality_of
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.core.spelling import option
from decoders.custom.registry import find_design
from decoders.errors import DecoderError
from decoders.model import MAX_BRANCHES, MODALITIES, is_branch_name


@dataclass(frozen=True, kw_only=True)
class BranchPlan:
    """One branch before it is trained."""

    name: str
    modality: str
    decoder: str  # the name of its design
    settings: Settings  # those of the whole model, but with this branch's decoder if that is built in
    window: tuple[float, float]  # seconds after a trial's marker

    @property
    def is_custom(self) -> bool:
        """Whether its design is a ``BranchDesign``."""
        return not is_built_in(self.decoder)

    @property
    def reach(self) -> tuple[float, float]:
        """The first and last second around its marker that a trial uses, with any baseline."""
        if self.modality == "fnirs" and not self.is_custom:
            return -BASELINE_SECONDS, self.window[1]
        return self.window


def _plan(name: str, modality: str, decoder: str, settings: Settings) -> BranchPlan:
    window = settings.window if modality == "eeg" else settings.fnirs_window
    if not is_built_in(decoder):
        window = find_design(decoder).window or window
    elif modality == "eeg":
        settings = replace(settings, eeg_decoder=decoder)
    else:
        settings = replace(settings, fnirs_decoder=decoder)
    return BranchPlan(name=name, modality=modality, decoder=decoder, settings=settings, window=window)


def _refuse_built_in_options(settings: Settings, modality: str, decoder: str) -> None:
    """Refuse the options of a signal that only built-in decoders heed, since none of those is to decode it."""
    for keyword in settings.changed_options(modality):
        if keyword not in ("window", "fnirs_window"):
            raise DecoderError(
                f"{option(keyword)} is for the built-in decoders, and '{decoder}' gets the signal as it was recorded. "
                "Leave it out."
            )


def plan_branches(settings: Settings, modalities: Sequence[str]) -> list[BranchPlan]:
    """The branches in a model's order. A modality's first has its name, and the others that of their decoder."""
    main = {"eeg": settings.eeg_decoder, "fnirs": settings.fnirs_decoder}
    added: dict[str, list[str]] = {modality: [] for modality in MODALITIES}
    for written in settings.extra_decoders:
        decoder = written.removeprefix(ADDED)
        modality = modality_of(decoder)
        if modality not in modalities:
            raise DecoderError(f"The decoder '{decoder}' is for {modality}, and none is decoded. Leave it out.")
        if written == decoder:
            main[modality] = decoder
        elif is_branch_name(decoder) and decoder not in MODALITIES:
            added[modality].append(decoder)
        else:
            raise DecoderError(
                f"'{decoder[:40]}' cannot name a branch. Name the decoder with up to 40 small letters, digits and "
                "hyphens, and not as a modality, 'p' or 'fused'."
            )
    plans = []
    for modality in modalities:
        plans.append(_plan(modality, modality, main[modality], settings))
        plans += [_plan(decoder, modality, decoder, settings) for decoder in added[modality]]
    for modality in modalities:
        if all(plan.is_custom for plan in plans if plan.modality == modality):
            _refuse_built_in_options(settings, modality, main[modality])
    if len(plans) > MAX_BRANCHES:
        raise DecoderError(f"A model has at most {MAX_BRANCHES} branches, got {len(plans)}. Name fewer decoders.")
    return plans
