"""The form in which every analysis concludes: sentences, headline figures and tables."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.statistics import ALPHA

Table = list[dict[str, Any]]  # rows, by the columns' names
_N_LISTED_CLUSTERS = 5


class Findings(NamedTuple):
    """The conclusion of an analysis, of one person or of a group."""

    summary: list[str]  # in words. An effect that may be chance gets its p-value only, and is not described
    figures: Results  # the headline numbers of the JSON
    tables: dict[str, Table]
    plot_data: Results  # what the report draws


def json_ready(value: Any) -> Any:
    """Convert NumPy values, also inside dictionaries and lists, to what JSON can hold. NaN and infinity become None."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def pick(results: Mapping[str, Any], *keys: str) -> Results:
    """The entries of ``results`` under ``keys``, in that order."""
    return {key: results[key] for key in keys}


def table(axes: Mapping[str, Sequence[Any]], **columns: Any) -> Table:
    """Lay arrays out in long form, with a row for each combination of the labels in ``axes``.

    ``axes`` gives the name and the labels of each axis, which all of the ``columns`` share.
    """
    names = (*axes, *columns)
    flat_columns = [np.ravel(column).tolist() for column in columns.values()]
    rows = []
    for labels, *values in zip(product(*axes.values()), *flat_columns, strict=True):
        rows.append(dict(zip(names, (*labels, *values), strict=True)))
    return rows


def p_in_words(p_value: float) -> str:
    """A p-value for the summary, with a caution unless it is significant."""
    caution = "" if p_value <= ALPHA else ", which may well be chance"
    return f"p = {p_value:.2g}{caution}"


def band_name(band: Sequence[float]) -> str:
    """A band's label, such as "8-13 Hz"."""
    return f"{band[0]:g}-{band[1]:g} Hz"


def listed_clusters(clusters: Sequence[Results]) -> list[Results]:
    """Those of one test's clusters that get a row in the table: the strongest few, and any other significant one."""
    return [
        cluster for rank, cluster in enumerate(clusters) if rank < _N_LISTED_CLUSTERS or cluster["p_value"] <= ALPHA
    ]


def cluster_members(mask: np.ndarray, axis: int, labels: Sequence[Any], *, by_share: bool = False) -> list[Any]:
    """The ``labels`` along ``axis`` that a cluster touches. With ``by_share``, those it has most of come first."""
    counts = np.moveaxis(mask, axis, 0).reshape(len(labels), -1).sum(axis=1)
    order = np.argsort(-counts, kind="stable") if by_share else np.arange(len(labels))
    return [labels[index] for index in order if counts[index]]
