"""All that calibration learns about a person, or about several.

A sitting is a run of trials under one cap and one baseline. The EEG differs between sittings for many reasons besides
emotion. If one sitting has mostly high ratings and another mostly low ones, that difference foretells the rating. So
decoders learn, and validation tests, only from the differences between trials of the same sitting.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from core.arrays import Floats, Ints, numbered
from core.calibration.recognition import Cohort, Novelty, Signature
from core.calibration.scales import DimensionModel
from core.calibration.validation import Verdict, are_continuous
from core.models.decoders import Decoded
from core.models.decoders.hypergraph import HypergraphDecoder, JointDecoder, shape_of
from core.models.decoders.regression import MOST_TRIALS, Metric
from core.models.encoding import Encoding
from core.models.method_table import method_name
from core.signal.activity import ALPHA, CalibratedAlpha
from core.signal.cleaning import Cleaner
from core.signal.windowing import Windower


@dataclass(frozen=True)
class Body:
    """One stretch's signal in plain terms, whatever the encoder. All but `levels` are natural logarithms of power.

    Where the stretch has a baseline, they are relative to that.
    """

    rhythms: Floats  # (n_windows, n_channels * n_rhythms): the brain's, in which muscle and the eyes have little part
    muscle: Floats  # (n_windows, n_channels)
    eyes: Floats  # (n_windows, n_derivations), of which a cap may have none
    bands: Floats  # (n_channels, n_bands), the mean over the cleaned windows
    levels: Floats  # the median of `ActivityGauge.levels`


@dataclass(frozen=True)
class Everyday:
    """A stretch in which the person did something ordinary, and felt nothing special."""

    name: str
    vectors: Floats  # (n_windows, n_features)
    activity: str = ""  # what its signal showed, if anything
    addition: int = 0  # as in a Trial
    added: str = ""


@dataclass(frozen=True)
class Trial:
    """The description of one stretch of calibration signal: its name, its ratings, and whose it is.

    A baseline is a stretch of rest. It has no ratings, and nor has an everyday stretch.
    """

    name: str
    ratings: dict[str, float]  # by dimension, from 1 to 9
    subject: str = ""
    group: str = ""  # trials of one group are left out together in validation
    is_baseline: bool = False
    overlaps: bool = False  # shares signal with another trial of its group
    muscle: float | None = None  # only in profiles of formats 2 and 3, and without effect
    sitting: str = ""  # only trials of one sitting are compared, see `sittings.py`
    addition: int = 0  # counts the times that trials were added to the profile; 0 for those that it began with
    added: str = ""  # when that was, as in 2026-05-01 14:30
    everyday: str = ""  # what the person was doing, if it is an everyday stretch
    body: Body | None = field(default=None, compare=False, repr=False)  # not in formats 1 to 3, or from "Rate now"

    @property
    def is_rated(self) -> bool:
        """Whether it is a trial proper: neither a baseline nor an everyday stretch."""
        return not (self.is_baseline or self.everyday)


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
    # Of the rest on which vectors are centred, or of all trials if there was none. Not in formats 1 to 3.
    faulty_at_rest: tuple[str, ...] = ()  # the channels that were bad for most of it
    heart_rate_at_rest: float | None = None  # only of one person's rest

    @property
    def uses_heart(self) -> bool:
        """Whether the heart rate is among the features."""
        return "heart" in map(method_name, self.encoder.split("+"))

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
    metric: Metric | None = None  # for live learning; only with the hypergraph decoder, and not in formats 1 and 2
    everyday: tuple[Everyday, ...] = ()

    def __repr__(self) -> str:
        validated = ", ".join(name for name, verdict in self.verdicts.items() if verdict.validated) or "nothing"
        made_of = f"{len(self.trials)} trials, {len(self.extractor.channels)} channels"
        return f"<Profile | {made_of}, {self.extractor.encoder}, {self.decoder}; validated: {validated}>"

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """How each rated dimension fared in validation."""
        return {name: model.verdict for name, model in self.models.items()}

    @property
    def encoded_trials(self) -> list[tuple[Trial, Floats]]:
        """Each trial with the (n_windows, n_features) vectors of its windows."""
        trial_starts = np.flatnonzero(np.diff(self.trial_of_window)) + 1
        return list(zip(self.trials, np.split(self.vectors, trial_starts), strict=True))

    def decode(self, vectors: Floats, projections: Mapping[str, Floats] | None = None) -> dict[str, Decoded]:
        """Score (n_windows, n_features) vectors on each rated dimension. One without a decoder scores zero.

        `projections` has, for every hypergraph, those of the windows under today's metric.
        """
        decoded: dict[str, Decoded] = {}
        for names, joint in self._joint_decoders:
            own_projections = np.array([projections[name] for name in names]) if projections else None
            decoded |= zip(names, joint.decode(vectors, own_projections), strict=True)
        for name, model in self.models.items():
            if name not in decoded:
                decoded[name] = model.decoder.decode(vectors) if model.decoder else Decoded(np.zeros(len(vectors)))
        return {name: decoded[name] for name in self.models}

    @property
    def learns_live(self) -> bool:
        """Whether its weights follow each session's own variation."""
        return self.metric is not None and len(self.trials) <= MOST_TRIALS

    @property
    def can_be_upgraded(self) -> bool:
        """Whether it would learn live if it were fitted again, as one of formats 1 and 2 would."""
        return self.metric is None and bool(self.hypergraphs)

    @property
    def hypergraphs(self) -> dict[str, HypergraphDecoder]:
        """The decoders that are hypergraphs, by dimension."""
        return {
            name: model.decoder for name, model in self.models.items() if isinstance(model.decoder, HypergraphDecoder)
        }

    @cached_property
    def _joint_decoders(self) -> list[tuple[list[str], JointDecoder]]:
        """The sets of dimensions that can be decoded at once, each with what does that."""
        by_shape: dict[tuple[int, ...], dict[str, HypergraphDecoder]] = {}
        for name, decoder in self.hypergraphs.items():
            by_shape.setdefault((*shape_of(decoder.graph), decoder.n_copies), {})[name] = decoder
        return [(list(alike), JointDecoder(list(alike.values()))) for alike in by_shape.values()]

    @property
    def last_addition(self) -> int:
        """The number of the latest time that anything was added, or 0."""
        return max([trial.addition for trial in self.trials] + [each.addition for each in self.everyday])

    @cached_property
    def usual_levels(self) -> Floats | None:
        """The activities' levels in one person's typical trial, where those were kept."""
        levels = [trial.body.levels for trial in self.trials if trial.body]
        return np.asarray(np.median(levels, axis=0)) if levels and not self.is_cross_person else None

    @cached_property
    def alpha(self) -> CalibratedAlpha:
        """How large the alpha rhythm was in the trials, against which closed eyes are told."""
        levels: dict[str, list[float]] = {}
        for trial in self.trials:
            if trial.body:
                levels.setdefault(trial.subject, []).append(trial.body.levels[ALPHA])
        rises = [max(own) / max(np.median(own), 1e-9) for own in levels.values()]
        usual = None if self.usual_levels is None else float(self.usual_levels[ALPHA])
        return CalibratedAlpha(usual, float(np.median(rises or [1])))

    @property
    def knows_its_people(self) -> bool:
        """Whether a cross-person profile can notice EEG that is unlike its people's."""
        return self.cohort is not None and self.cohort.can_compare

    @property
    def is_cross_person(self) -> bool:
        """Whether the trials come from several people, so that the profile can serve a new one."""
        return len({trial.subject for trial in self.trials}) > 1


def with_sittings(trials: Sequence[Trial]) -> list[Trial]:
    """Begin a new sitting at each baseline, within any sittings that the trials name. They are in the order of time.

    Trials before a person's first baseline belong with it. A baseline that serves a single trial is that trial's own
    lead-in, and begins no sitting.
    """
    n_baselines: Counter[str] = Counter()
    baseline_of_trial = []
    for trial in trials:
        n_baselines[trial.subject] += trial.is_baseline
        baseline_of_trial.append((trial.subject, max(1, n_baselines[trial.subject])))
    n_served = Counter(key for key, trial in zip(baseline_of_trial, trials, strict=True) if trial.is_rated)

    opening: dict[str, int] = {}  # by subject, the baseline that began the sitting in progress
    marked = []
    for trial, (subject, number) in zip(trials, baseline_of_trial, strict=True):
        if n_served[subject, number] > 1:
            opening[subject] = number
        marked.append(replace(trial, sitting=f"{trial.sitting}/{opening.get(subject, 1)}"))
    return marked


def sitting_numbers(trials: Sequence[Trial]) -> Ints:
    """Number the sets of trials that may be compared, and give each trial's, as (n_trials,).

    People with a single sitting share one number. Validation leaves a person out whole, so nothing can be gained by
    recognising one.
    """
    sittings = dict.fromkeys((trial.subject, trial.sitting) for trial in trials if trial.is_rated)
    n_sittings = Counter(subject for subject, _ in sittings)
    keys = [(trial.subject, trial.sitting) if n_sittings[trial.subject] > 1 else None for trial in trials]
    return np.asarray(numbered(keys))


def continuous_series(trials: Sequence[Trial], dimension: str) -> Ints | None:
    """If the ratings of a dimension are continuous, number the series of each trial that has one. See `validation`."""
    rated = [trial for trial in trials if dimension in trial.ratings]
    series = numbered([(trial.subject, trial.sitting) for trial in rated])
    group = numbered([trial.group or index for index, trial in enumerate(rated)])
    ratings = np.array([trial.ratings[dimension] for trial in rated])
    return series if rated and are_continuous(ratings, series, group) else None
