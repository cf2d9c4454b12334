"""All that calibration learns about a person, or about several."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.cohort import Cohort
from core.calibration.dimension_model import DimensionModel
from core.calibration.novelty import Novelty
from core.calibration.signature import Signature
from core.calibration.validation import Verdict
from core.models.decoders import Decoded
from core.models.decoders.placement import shape_of
from core.models.decoders.propagation import Propagation, Together
from core.models.encoding import Encoding
from core.signal.spatial import Cleaner
from core.signal.windowing import Windower


@dataclass(frozen=True)
class Trial:
    """The description of one stretch of calibration signal: its name, its ratings, and whose it is.

    A baseline is a stretch of rest, and has no ratings.
    """

    name: str
    ratings: dict[str, float]  # by dimension, from 1 to 9
    subject: str = ""
    group: str = ""  # trials of one group are left out together in validation
    is_baseline: bool = False
    overlaps: bool = False  # shares signal with another trial of its group
    muscle: float | None = None  # its `muscle_level`, where that was measured
    sitting: str = ""  # only trials of one sitting are compared, see `sittings.py`
    addition: int = 0  # counts the times that trials were added to the profile; 0 for those that it began with
    added: str = ""  # when that was, as in 2026-05-01 14:30


@dataclass(frozen=True)
class FeatureExtractor:
    """The part of a profile that turns a window into a vector.

    It is fitted without ratings, and adding a trial does not change it.
    """

    channels: tuple[str, ...]
    window: float  # seconds
    encoder: str  # as the user names it, such as "covariance+bandpower"
    cleaner: Cleaner
    encoding: Encoding
    relative_to_rest: bool  # whether vectors are centred on a baseline, and not on the calibration's mean
    keeps_tense: bool = False  # see `Windower`

    def windower(self, hop: float) -> Windower:
        """Make a windower that cuts and grades a stream as this extractor's calibration was."""
        return Windower(self.channels, self.window, hop, self.keeps_tense)


@dataclass(frozen=True)
class Profile:
    """A calibration: cleaning, encoders, a hypergraph for each rated dimension, and how well each was validated."""

    extractor: FeatureExtractor = field(metadata={"stored_as": "front"})
    decoder: str
    trials: tuple[Trial, ...]
    vectors: Floats  # (n_windows, n_features)
    trial_of_window: Ints  # (n_windows,) indices into `trials`, in rising order
    models: dict[str, DimensionModel] = field(metadata={"stored_as": "gauges"})
    novelty: Novelty
    simulated: bool
    warnings: tuple[str, ...]
    signatures: tuple[Signature, ...] = ()  # one for each sitting; none for several people, or in format 1
    cohort: Cohort | None = None  # only for several people, and not in formats 1 and 2

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """How each rated dimension fared in validation."""
        return {name: model.verdict for name, model in self.models.items()}

    @property
    def encoded_trials(self) -> list[tuple[Trial, Floats]]:
        """Each trial with the (n_windows, n_features) vectors of its windows."""
        trial_starts = np.flatnonzero(np.diff(self.trial_of_window)) + 1
        return list(zip(self.trials, np.split(self.vectors, trial_starts), strict=True))

    def decode(self, vectors: Floats) -> dict[str, Decoded]:
        """Score (n_windows, n_features) vectors on each rated dimension. One without a decoder scores zero."""
        names, together = self._together
        decoded = dict(zip(names, together.decode(vectors), strict=True)) if together else {}
        for name, model in self.models.items():
            if name not in decoded:
                decoded[name] = model.decoder.decode(vectors) if model.decoder else Decoded(np.zeros(len(vectors)))
        return {name: decoded[name] for name in self.models}

    @cached_property
    def _together(self) -> tuple[list[str], Together | None]:
        """The dimensions that can be decoded at once, and what does that."""
        found = {name: model.decoder for name, model in self.models.items() if isinstance(model.decoder, Propagation)}
        shapes = [shape_of(decoder.graph) for decoder in found.values()]
        alike = {name: decoder for name, decoder in found.items() if shape_of(decoder.graph) == shapes[0]}
        return list(alike), Together(list(alike.values())) if alike else None

    @property
    def knows_its_people(self) -> bool:
        """Whether a cross-person profile can notice EEG that is unlike its people's."""
        return self.cohort is not None and self.cohort.can_compare

    @property
    def is_cross_person(self) -> bool:
        """Whether the trials come from several people, so that the profile can serve a new one."""
        return len({trial.subject for trial in self.trials}) > 1
