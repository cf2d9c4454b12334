"""All that calibration learns about a person, or about several."""

from dataclasses import dataclass, field

from core.arrays import Floats, Ints
from core.calibration.dimension_model import DimensionModel
from core.calibration.novelty import Novelty
from core.models.encoding import Encoding
from core.signal.spatial import Cleaner


@dataclass(frozen=True)
class Trial:
    """What is known of a stretch of signal besides the signal. A baseline is rest, and has no ratings."""

    name: str
    ratings: dict[str, float]
    subject: str = ""
    group: str = ""
    is_baseline: bool = False
    overlaps: bool = False  # shares signal with another trial of its group


@dataclass(frozen=True)
class FeatureExtractor:
    """The part that turns a window into a vector. It is fitted without ratings, and adding a trial leaves it be."""

    channels: tuple[str, ...]
    window: float  # seconds
    encoder: str
    cleaner: Cleaner
    encoding: Encoding
    relative_to_rest: bool


@dataclass(frozen=True)
class Profile:
    """A calibration: cleaning, encoders, a hypergraph for each rated dimension, and how well each was validated."""

    extractor: FeatureExtractor = field(metadata={"stored_as": "front"})
    decoder: str
    trials: tuple[Trial, ...]
    vectors: Floats  # (n_windows, n_features)
    trial_of_window: Ints
    models: dict[str, DimensionModel] = field(metadata={"stored_as": "gauges"})
    novelty: Novelty
    simulated: bool
    warnings: tuple[str, ...]

    @property
    def is_cross_person(self) -> bool:
        return len({trial.subject for trial in self.trials}) > 1
