"""What a decoder takes from a stream: which electrodes or pairs, and through which filters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bci.engine.stream_selection import branch_columns, electrode_columns
from bci.recordings.log import site_of
from decoders.branch_plan import BranchPlan, plan_branches
from decoders.core.settings import Settings
from decoders.eeg.reference import Cap, derive, eog_channels
from decoders.eeg.riemann.views import views_of
from decoders.model import MODALITIES, Branch, Model
from decoders.quality import eeg_filters
from drivers.core.stream import StreamInfo

_Filter = tuple[tuple[float, ...], ...]  # second-order sections, in a form that can be compared


@dataclass(frozen=True)
class DecoderUse:
    """The part of one stream that reaches a decoder. By default that is every site, in the default decoder's bands."""

    sites: frozenset[str] | None = None  # None for all
    filters: tuple[_Filter, ...] | None = None  # the EEG's band-passes; empty if a branch takes it unfiltered

    def includes(self, name: str) -> bool:
        """Whether the decoder uses this electrode or pair."""
        return self.sites is None or name in self.sites


NOT_DECODED = DecoderUse(sites=frozenset())


def _comparable(filters: Iterable[np.ndarray]) -> tuple[_Filter, ...]:
    return tuple(tuple(map(tuple, sos.tolist())) for sos in filters)


def _sites_of(branches: Iterable[Branch], info: StreamInfo) -> frozenset[str]:
    columns = {column for branch in branches for column in branch_columns(branch, info) if column is not None}
    return frozenset(site_of(info.channels[column]) or "" for column in columns)


def use_by_model(model: Model, info: StreamInfo) -> DecoderUse:
    """What a trained model takes from a stream that feeds it."""
    branches = model.branches_of(info.kind)
    sites = _sites_of(branches, info)
    if info.kind != "eeg":
        return DecoderUse(sites)
    filters = []
    for branch in branches:
        bank = getattr(branch.front, "sos", None)
        if bank is None:  # a user's design gets the signal as it was recorded
            return DecoderUse(sites, ())
        filters.extend(bank)
    return DecoderUse(sites, _comparable(filters))


def _planned_electrodes(plan: BranchPlan, info: StreamInfo) -> set[str]:
    """The electrodes that a built-in decoder will be trained on, if they all work."""
    settings = plan.settings
    columns = electrode_columns(info)
    channels = [info.channels[column] for column in columns.values()]
    cap = Cap(list(columns), [channel.type for channel in channels])
    matrix, names = derive(cap, settings, None)
    if settings.eeg.is_tangent and not settings.channels:
        matrix = matrix[views_of(names, settings.eeg.spatial)[0]]
    needed = [*np.flatnonzero(matrix.any(axis=0)), *eog_channels(cap, settings)]
    return {channels[index].name for index in needed}


def use_by_plan(settings: Settings, prior: Branch | None, info: StreamInfo) -> DecoderUse:
    """What a decoder will take from a stream, once it is trained with ``settings`` and any ``prior`` for the EEG."""
    if info.kind != "eeg":
        return DecoderUse()
    sites: set[str] = set()
    filters = []
    for plan in plan_branches(settings, MODALITIES):
        if plan.modality != "eeg":
            continue
        if plan.is_custom:
            return DecoderUse(filters=())
        sites |= _sites_of([prior], info) if prior else _planned_electrodes(plan, info)
        filters += eeg_filters(plan.settings, info.sfreq)
    return DecoderUse(frozenset(sites), _comparable(filters))
