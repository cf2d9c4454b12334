"""From rated stretches of signal to a profile.

There are two stages. `fit_extractor` fits the cleaning and the encoders, and never sees a rating. `learn` then fits
and validates a decoder for each rated dimension. Adding trials to a profile repeats only the second.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from core.arrays import Floats, numbered
from core.calibration.causes import BodyGauge, relative_to, with_causes
from core.calibration.evidence import cautions
from core.calibration.profile import Everyday, FeatureExtractor, Profile, Trial, continuous_series, sitting_numbers
from core.calibration.recognition import Cohort, Novelty, Signature
from core.calibration.scales import DimensionModel
from core.calibration.validation import Verdict, hold_out, judge, mapping_for
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.models.decoders.regression import MOST_TRIALS, Metric
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context, in_batches
from core.models.encoding import Encoding
from core.models.settings import Settings
from core.progress import Progress, silent
from core.signal.activity import name_activity
from core.signal.cleaning import Cleaner
from core.signal.quality import mostly_bad
from core.signal.windowing import Windows
from core.work import side_by_side

_FEWEST_WINDOWS = 4  # usable ones, in all trials together
_CANNOT_BE_TAUGHT = (
    "The everyday stretches are kept but not used: that needs the hypergraph decoder, a profile that is up to date, "
    f"and at most {MOST_TRIALS} trials."
)

Stretch: TypeAlias = tuple[Trial, Windows]
Encoded: TypeAlias = tuple[Trial, Floats]  # with the (n_windows, n_features) vectors of its windows


def calibration_hop(window: float) -> float:
    """The seconds from one calibration window to the next, such that they overlap by half."""
    return window / 2


def calibrate(
    stretches: Sequence[Stretch], settings: Settings, context: Context, simulated: bool = False, date: str = ""
) -> Profile:
    """Make a profile from rated trials, and any baselines and everyday stretches.

    Raises InputError if too little of the signal is usable.
    """
    stretches, warnings = usable(stretches)
    if not any(trial.is_rated for trial, _ in stretches):
        raise InputError("There is no usable rated trial. Everyday stretches can only be added to a profile.")
    extractor, encoded = fit_extractor(stretches, settings, context)
    encoded = with_bodies(extractor, stretches, encoded)
    subjects = {trial.subject for trial, _ in stretches}
    if len(subjects) > 1 and not extractor.relative_to_rest:
        warnings.append(
            "The table has several subjects and no baseline rows; add each one's rest for better estimates."
        )
    profile = learn(extractor, settings.decoder, rated_only(encoded), simulated, warnings, context.progress)
    profile = with_everyday(profile, everyday_of(profile, encoded))
    return with_signature(profile, stretches, date)


def with_signature(profile: Profile, stretches: Sequence[Stretch], date: str = "") -> Profile:
    """Let a profile recognise the sitting, or the people, that these usable stretches are from."""
    extractor = profile.extractor
    stretches = [stretch for stretch in stretches if not stretch[0].everyday]
    if profile.is_cross_person:
        # Each person is described by their rest, as the new person will be, or failing that by their trials.
        described = [stretch for stretch in stretches if stretch[0].is_baseline] or stretches
        by_person: dict[str, list[Windows]] = {}
        for trial, own_windows in described:
            by_person.setdefault(trial.subject, []).append(own_windows)
        people = [_cleaned(extractor.cleaner, Windows.join(parts)) for parts in by_person.values()]
        cohort = profile.cohort or Cohort()
        return replace(profile, signatures=(), cohort=cohort.joined_by(people, profile.trials[-1].addition))
    windows = _cleaned(extractor.cleaner, Windows.join([windows for _, windows in stretches]))
    signature = Signature.fit(windows, calibration_hop(extractor.window), profile.trials[-1].addition, date)
    return replace(profile, signatures=(*profile.signatures, signature)) if signature else profile


def usable(stretches: Sequence[Stretch]) -> tuple[list[Stretch], list[str]]:
    """Drop the poor windows.

    Returns the stretches that still have some, and a warning that names any others. Raises InputError if nothing
    but baselines is left.
    """
    stretches = [(trial, windows.usable()) for trial, windows in stretches]
    kept = [(trial, windows) for trial, windows in stretches if len(windows)]
    lost = [trial.everyday or trial.name for trial, windows in stretches if not len(windows)]
    if all(trial.is_baseline for trial, _ in kept):
        raise InputError("No trial has a window of usable signal. Run `inspect` on the recordings to see why.")
    warnings = [f"Left out for poor signal: {listed(lost)}."] if lost else []
    return kept, warnings


def fit_extractor(
    stretches: Sequence[Stretch], settings: Settings, context: Context, encoders: Sequence[tuple[Any, Any]] = ()
) -> tuple[FeatureExtractor, list[Encoded]]:
    """Fit the cleaning and the encoders, without ratings. Returns them, and the trials as they encode them.

    `encoders` take the place of those in the settings. Raises InputError if there are too few windows.
    """
    cleaner, encoding = _fit_cleaner_and_encoding(stretches, settings.window, encoders or settings.encoders, context)
    rests = [windows for trial, windows in stretches if trial.is_baseline]
    if rests:  # the last is the reference for a session that takes no baseline of its own
        encoding = encoding.recentred(_cleaned(cleaner, rests[-1]), rests[-1].heart_rates)
    reference_states = (
        rests[-1].states
        if rests
        else np.concatenate([windows.states for trial, windows in stretches if trial.is_rated])
    )
    known_rates = rests[-1].heart_rates[~np.isnan(rests[-1].heart_rates)] if rests else np.zeros(0)
    is_one_person = len({trial.subject for trial, _ in stretches}) == 1
    extractor = FeatureExtractor(
        context.channels,
        settings.window,
        settings.encoder,
        cleaner,
        encoding,
        relative_to_rest=bool(rests),
        keeps_tense=True,
        faulty_at_rest=mostly_bad(context.channels, reference_states),
        heart_rate_at_rest=float(np.median(known_rates)) if is_one_person and len(known_rates) else None,
    )
    return _balance_encoders(extractor, encode_trials(extractor, stretches, context.progress))


def encode_trials(
    extractor: FeatureExtractor, stretches: Sequence[Stretch], progress: Progress = silent
) -> list[Encoded]:
    """Turn the windows of each trial into vectors. Baselines serve as references, and are not returned.

    A trial is relative to its subject's latest baseline before it, or else to their first. Raises InputError if only
    some of the subjects have a baseline.
    """
    rests = _rests_in_force(stretches)
    rated = [(stretch, rest) for stretch, rest in zip(stretches, rests, strict=True) if not stretch[0].is_baseline]
    encodings: dict[int | None, Encoding] = {None: extractor.encoding}  # centred on each baseline, by its index
    for rest in {rest for _, rest in rated if rest is not None}:
        _, resting = stretches[rest]
        encodings[rest] = extractor.encoding.recentred(_cleaned(extractor.cleaner, resting), resting.heart_rates)

    def encode(piece: tuple[Stretch, int | None]) -> Encoded:
        (trial, windows), rest = piece
        return trial, encodings[rest].encode(_cleaned(extractor.cleaner, windows), windows.heart_rates)

    encoded = []
    for each in side_by_side(encode, rated):
        encoded.append(each)
        progress("Encoding", len(encoded), len(rated))
    return encoded


def with_bodies(extractor: FeatureExtractor, stretches: Sequence[Stretch], encoded: Sequence[Encoded]) -> list[Encoded]:
    """Give each of the trials that `encode_trials` made of these stretches its `body`."""
    gauge = BodyGauge(extractor)
    bodies = list(side_by_side(gauge.describe, [windows for _, windows in stretches]))
    relative = [
        body if rest is None else relative_to(body, bodies[rest])
        for (trial, _), body, rest in zip(stretches, bodies, _rests_in_force(stretches), strict=True)
        if not trial.is_baseline
    ]
    return [(replace(trial, body=body), vectors) for (trial, vectors), body in zip(encoded, relative, strict=True)]


def rated_only(encoded: Sequence[Encoded]) -> list[Encoded]:
    """Leave out the everyday stretches."""
    return [(trial, vectors) for trial, vectors in encoded if trial.is_rated]


def everyday_of(profile: Profile, encoded: Sequence[Encoded]) -> tuple[Everyday, ...]:
    """The everyday stretches among some that are encoded, each with the activity that it shows against the trials."""
    usual = profile.usual_levels
    everyday = []
    for trial, vectors in encoded:
        if trial.everyday:
            activity = name_activity(trial.body.levels, usual) if trial.body and usual is not None else None
            everyday.append(Everyday(trial.everyday, vectors, activity or "", trial.addition, trial.added))
    return tuple(everyday)


def with_everyday(profile: Profile, everyday: tuple[Everyday, ...]) -> Profile:
    """Teach a profile these everyday stretches, in place of any that it has. Nothing is validated again."""
    if not (everyday or profile.everyday):
        return profile
    if not profile.learns_live:
        return replace(profile, everyday=everyday, warnings=(*profile.warnings, _CANNOT_BE_TAUGHT))
    examples = as_examples(profile.extractor, profile.encoded_trials)
    stretches = [each.vectors for each in everyday]
    models = dict(profile.models)
    for name, decoder in profile.hypergraphs.items():
        is_rated = np.array([name in trial.ratings for trial in profile.trials])
        ratings = np.array([trial.ratings[name] for trial in profile.trials if name in trial.ratings])
        models[name] = replace(
            models[name], decoder=decoder.with_everyday(examples.subset(is_rated), ratings, stretches)
        )
    novelty = profile.novelty.with_centres(len(profile.trials), [vectors.mean(axis=0) for vectors in stretches])
    return replace(profile, models=models, novelty=novelty, everyday=everyday)


def _rests_in_force(stretches: Sequence[Stretch]) -> list[int | None]:
    """For each stretch, the index of its subject's latest baseline up to it, or else of their first, if any."""
    trials = [trial for trial, _ in stretches]
    rests = {trial.subject: index for index, trial in reversed(list(enumerate(trials))) if trial.is_baseline}
    without_rest = sorted({trial.subject for trial in trials} - set(rests))
    if rests and without_rest:
        raise InputError(f"There is no usable baseline for {listed(without_rest)}. Give every subject one, or none.")
    in_force = []
    for index, trial in enumerate(trials):
        if trial.is_baseline:
            rests[trial.subject] = index
        in_force.append(rests.get(trial.subject))
    return in_force


def as_examples(extractor: FeatureExtractor, encoded: Sequence[Encoded]) -> EncodedTrials:
    """Gather encoded trials in the form that decoders take, and choose the units that validation leaves out.

    The units are people where there are several; otherwise groups, or single trials.
    """
    trials = [trial for trial, _ in encoded]
    subjects = [trial.subject for trial in trials]
    if len(set(subjects)) > 1:
        unit = numbered(subjects)
    else:
        unit = numbered([trial.group or index for index, trial in enumerate(trials)])
    trial_of_window = np.repeat(np.arange(len(trials)), [len(vectors) for _, vectors in encoded])
    all_vectors = np.concatenate([vectors for _, vectors in encoded])
    encoding = extractor.encoding
    sitting = sitting_numbers(trials)
    return EncodedTrials.of(all_vectors, encoding.widths, trial_of_window, unit, encoding.row_width, sitting)


def learn(
    extractor: FeatureExtractor,
    decoder: str,
    encoded: Sequence[Encoded],
    simulated: bool,
    warnings: Sequence[str],
    progress: Progress,
    earlier: Mapping[str, Verdict] | None = None,
) -> Profile:
    """Make a profile from encoded trials, by fitting and validating a decoder for each rated dimension.

    `earlier` has the verdicts of the profile that this one replaces.
    """
    trials = tuple(trial for trial, _ in encoded)
    examples = as_examples(extractor, encoded)

    models: dict[str, DimensionModel] = {}
    for (is_rated, _), names in _dimensions_tested_alike(trials).items():
        rated_trials = [trial for trial in trials if names[0] in trial.ratings]
        rated_examples = replace(examples.subset(np.array(is_rated)), series=continuous_series(trials, names[0]))
        settings = Settings(extractor.encoder, decoder, extractor.window)
        models |= _fit_models(rated_examples, rated_trials, names, settings, progress, earlier or {})
    models = {name: models[name] for name in DIMENSIONS if name in models}  # back in the usual order

    novelty = Novelty.fit(examples)
    profile = Profile(extractor, decoder, trials, examples.vectors, examples.trial, models, novelty, simulated, ())
    metric = Metric.fit(examples) if profile.hypergraphs else None
    return replace(profile, warnings=(*warnings, *cautions(profile)), metric=metric)


def _cleaned(cleaner: Cleaner, windows: Windows) -> Floats:
    return in_batches(cleaner.apply, windows.signal, windows.states)


def _fit_cleaner_and_encoding(
    stretches: Sequence[Stretch], window: float, encoders: Sequence[tuple[Any, Any]], context: Context
) -> tuple[Cleaner, Encoding]:
    """Fit both on the windows of the trials and baselines. Everyday stretches show the cleaning how the eyes move."""
    everyday = [windows for trial, windows in stretches if trial.everyday]
    stretches = [stretch for stretch in stretches if not stretch[0].everyday]
    all_windows = Windows.join([windows for _, windows in stretches])
    if len(all_windows) < _FEWEST_WINDOWS:
        raise InputError(f"The trials hold only {len(all_windows)} usable windows of {window:g} s. Give longer trials.")
    context.progress("Fitting the cleaning", 0, 1)
    seen = Windows.join([all_windows, *everyday]) if everyday else all_windows
    cleaner = Cleaner.fit(seen.signal, seen.states, context.channels)
    context.progress("Fitting the cleaning", 1, 1)

    stretch_of_window = np.repeat(np.arange(len(stretches)), [len(windows) for _, windows in stretches])
    context = replace(context, stretch=stretch_of_window, heart_rates=all_windows.heart_rates)
    return cleaner, Encoding.fit(_cleaned(cleaner, all_windows), encoders, context)


def _balance_encoders(
    extractor: FeatureExtractor, encoded: Sequence[Encoded]
) -> tuple[FeatureExtractor, list[Encoded]]:
    """Give each encoder its share of the variance, in the extractor and in the vectors that it has made."""
    trials, trial_vectors = zip(*encoded, strict=True)
    sizes = [len(vectors) for vectors in trial_vectors]
    all_vectors = np.concatenate(trial_vectors)
    is_rated = np.repeat([trial.is_rated for trial in trials], sizes)
    counted = slice(None) if is_rated.all() else is_rated
    encoding = extractor.encoding.balanced(all_vectors, not extractor.relative_to_rest, counted)  # rescales in place
    rescaled = list(zip(trials, np.split(all_vectors, np.cumsum(sizes)[:-1]), strict=True))
    return replace(extractor, encoding=encoding), rescaled


def _dimensions_tested_alike(trials: Sequence[Trial]) -> dict[tuple[tuple[bool, ...], bool], list[str]]:
    """Group the dimensions by the trials that they were rated on, and by whether those ratings are continuous."""
    groups: dict[tuple[tuple[bool, ...], bool], list[str]] = {}
    for name in DIMENSIONS:
        is_rated = tuple(name in trial.ratings for trial in trials)
        if any(is_rated):
            groups.setdefault((is_rated, continuous_series(trials, name) is not None), []).append(name)
    return groups


def _fit_models(
    examples: EncodedTrials,
    trials: Sequence[Trial],
    names: Sequence[str],
    settings: Settings,
    progress: Progress,
    earlier: Mapping[str, Verdict],
) -> dict[str, DimensionModel]:
    """Validate and fit the named dimensions, each of which is rated in every one of these trials."""
    method, options = settings.method
    ratings = {name: np.array([trial.ratings[name] for trial in trials]) for name in names}
    decodable = {name: values for name, values in ratings.items() if examples.comparable(values).any()}
    held_out = hold_out(examples, decodable, method, options, progress) if decodable else {}
    person = numbered([trial.subject for trial in trials])
    hop = calibration_hop(settings.window)

    def fit(name: str) -> DimensionModel:
        verdict = judge(examples, ratings[name], person, held_out.get(name), earlier.get(name))
        if name not in decodable:
            return DimensionModel(verdict)
        decoder = method.fit(examples, ratings[name], options)
        model = DimensionModel.fit(verdict, decoder, examples, ratings[name], held_out[name].scores, hop)
        return with_causes(model, name, examples, trials)

    return dict(zip(names, mapping_for(method)(fit, names), strict=True))
