"""The decoders that can be chosen by name. docs/decoders.md describes each."""

from dataclasses import dataclass

Bands = tuple[tuple[float, float], ...]  # Hz

# Nothing is below 8 Hz: a cue on one side of the screen moves the eyes, and slow waves would decode that.
MU_AND_BETA: Bands = ((8.0, 13.0), (13.0, 30.0))
AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class EegDesign:
    spatial: str  # views or whole (in the tangent space); csp, joint or channels (log-variance)
    bands: Bands
    seconds: float = 1.0  # of the sliding window
    order: int = 3  # of the Butterworth filters
    n_filters: int = 4  # per band
    classifier: str = "lda"

    @property
    def is_tangent(self) -> bool:
        return self.spatial in ("views", "whole")


@dataclass(frozen=True, kw_only=True)
class FnirsDesign:
    members: tuple[tuple[str, ...], ...]  # the features of each classifier; their scores are averaged
    scalp: str = "nearest"
    n_filters: int = 0  # common spatial patterns of each chromophore; 0 keeps the pairs
    classifier: str = "lda"


# Of each pair, in the order of the front end.
FEATURES = tuple(f"{what} {of}" for what in ("mean", "slope", "peak") for of in ("hbo", "hbr", "hbt"))

EEG_DESIGNS = {
    # The mean of sliding windows gives a trial's edges less weight, and short ones lose less of its telling start.
    AUTO: EegDesign(spatial="views", bands=MU_AND_BETA, seconds=0.5),
    "tangent": EegDesign(spatial="whole", bands=((8.0, 30.0),), seconds=0.5),
    "csp": EegDesign(spatial="csp", bands=((8.0, 12.0), (12.0, 16.0), (16.0, 22.0), (22.0, 30.0))),
    "csp-svm": EegDesign(spatial="csp", bands=MU_AND_BETA, order=5, classifier="svm"),
    "band-power": EegDesign(spatial="channels", bands=MU_AND_BETA, order=5, classifier="svm"),
    "fbcsp": EegDesign(spatial="joint", bands=((8.0, 12.0), (13.0, 17.0), (18.0, 30.0), (30.0, 40.0)), n_filters=6),
}
FNIRS_DESIGNS = {
    AUTO: FnirsDesign(members=(("mean hbo", "mean hbr"), FEATURES), scalp="glm", classifier="shrunk"),
    "haemoglobin": FnirsDesign(members=(FEATURES,)),
    "hbt-area": FnirsDesign(members=(("mean hbt",),), scalp="glm"),
    "hb-csp": FnirsDesign(members=(("mean hbo", "mean hbr", "peak hbo", "peak hbr"),), n_filters=2, classifier="svm"),
}
