"""From rated stretches of signal to a profile.

There are two stages. `fit_extractor` fits the cleaning and the encoders, and never sees a rating. `learn` then fits
and validates a decoder for each rated dimension. Adding trials to a profile repeats only the second.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from core.arrays import Floats, numbered
from core.calibration.evidence import cautions
from core.calibration.profile import FeatureExtractor, Profile, Trial, sitting_numbers
from core.calibration.recognition import Cohort, Novelty, Signature
from core.calibration.scales import DimensionModel
from core.calibration.validation import Verdict, hold_out, judge
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.models.decoders.regression import Metric
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context
from core.models.encoding import Encoding
from core.models.settings import Settings
from core.progress import Progress, silent
from core.signal.cleaning import Cleaner
from core.signal.quality import mostly_bad, muscle_level
from core.signal.windowing import Windows

_FEWEST_WINDOWS = 4  # usable ones, in all trials together

Stretch: TypeAlias = tuple[Trial, Windows]
Encoded: TypeAlias = tuple[Trial, Floats]  # with the (n_windows, n_features) vectors of its windows


def calibration_hop(window: float) -> float:
    """The seconds from one calibration window to the next, such that they overlap by half."""
    return window / 2


def calibrate(
    stretches: Sequence[Stretch], settings: Settings, context: Context, simulated: bool = False, date: str = ""
) -> Profile:
    """Make a profile from rated trials and any baselines. Raises InputError if too little of the signal is usable."""
    stretches, warnings = usable(stretches)
    extractor, encoded = fit_extractor(stretches, settings, context)
    subjects = {trial.subject for trial, _ in stretches}
    if len(subjects) > 1 and not extractor.relative_to_rest:
        warnings.append(
            "The table has several subjects and no baseline rows; add each one's rest for better estimates."
        )
    profile = learn(extractor, settings.decoder, encoded, simulated, warnings, context.progress)
    return with_signature(profile, stretches, date)


def with_signature(profile: Profile, stretches: Sequence[Stretch], date: str = "") -> Profile:
    """Let a profile recognise the sitting, or the people, that these usable stretches are from."""
    extractor = profile.extractor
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
    """Drop the poor windows, and note each trial's muscle.

    Returns the stretches that still have some, and a warning that names any others. Raises InputError if nothing
    but baselines is left.
    """
    stretches = [(trial, windows.usable()) for trial, windows in stretches]
    kept = [
        (replace(trial, muscle=muscle_level(windows.signal)), windows) for trial, windows in stretches if len(windows)
    ]
    lost = [trial.name for trial, windows in stretches if not len(windows)]
    if all(trial.is_baseline for trial, _ in kept):
        raise InputError("No trial has a window of usable signal. Run `inspect` on the recordings to see why.")
    warnings = [f"Left out for poor signal: {listed(lost)}."] if lost else []
    return kept, warnings


def fit_extractor(
    stretches: Sequence[Stretch], settings: Settings, context: Context
) -> tuple[FeatureExtractor, list[Encoded]]:
    """Fit the cleaning and the encoders, without ratings. Returns them, and the trials as they encode them.

    Raises InputError if there are too few windows.
    """
    cleaner, encoding = _fit_cleaner_and_encoding(stretches, settings, context)
    rests = [windows for trial, windows in stretches if trial.is_baseline]
    if rests:  # the last is the reference for a session that takes no baseline of its own
        encoding = encoding.recentred(_cleaned(cleaner, rests[-1]), rests[-1].heart_rates)
    reference_states = rests[-1].states if rests else np.concatenate([windows.states for _, windows in stretches])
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
    first_rests = {trial.subject: windows for trial, windows in reversed(stretches) if trial.is_baseline}
    subjects = {trial.subject for trial, _ in stretches}
    without_rest = sorted(subjects - set(first_rests))
    if first_rests and without_rest:
        raise InputError(f"There is no usable baseline for {listed(without_rest)}. Give every subject one, or none.")

    def centred_on(rest: Windows) -> Encoding:
        return extractor.encoding.recentred(_cleaned(extractor.cleaner, rest), rest.heart_rates)

    encodings: dict[str, Encoding] = {}  # by subject, centred on the baseline in force
    encoded = []
    for index, (trial, windows) in enumerate(stretches):
        if trial.is_baseline:
            encodings[trial.subject] = centred_on(windows)
        else:
            if first_rests and trial.subject not in encodings:
                encodings[trial.subject] = centred_on(first_rests[trial.subject])
            encoding = encodings.get(trial.subject, extractor.encoding)
            encoded.append((trial, encoding.encode(_cleaned(extractor.cleaner, windows), windows.heart_rates)))
        progress("Encoding", index + 1, len(stretches))
    return encoded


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
    for is_rated, names in _dimensions_by_rated_trials(trials).items():
        rated_trials = [trial for trial in trials if names[0] in trial.ratings]
        rated_examples = examples.subset(np.array(is_rated))
        settings = Settings(extractor.encoder, decoder, extractor.window)
        models |= _fit_models(rated_examples, rated_trials, names, settings, progress, earlier or {})
    models = {name: models[name] for name in DIMENSIONS if name in models}  # back in the usual order

    novelty = Novelty.fit(examples)
    profile = Profile(extractor, decoder, trials, examples.vectors, examples.trial, models, novelty, simulated, ())
    metric = Metric.fit(examples) if profile.hypergraphs else None
    return replace(profile, warnings=(*warnings, *cautions(profile)), metric=metric)


def _cleaned(cleaner: Cleaner, windows: Windows) -> Floats:
    return cleaner.apply(windows.signal, windows.states)


def _fit_cleaner_and_encoding(
    stretches: Sequence[Stretch], settings: Settings, context: Context
) -> tuple[Cleaner, Encoding]:
    """Fit both on the windows of all stretches, baselines included."""
    all_windows = Windows.join([windows for _, windows in stretches])
    if len(all_windows) < _FEWEST_WINDOWS:
        raise InputError(
            f"The trials hold only {len(all_windows)} usable windows of {settings.window:g} s. Give longer trials."
        )
    context.progress("Fitting the cleaning", 0, 1)
    cleaner = Cleaner.fit(all_windows.signal, all_windows.states, context.channels)
    context.progress("Fitting the cleaning", 1, 1)

    stretch_of_window = np.repeat(np.arange(len(stretches)), [len(windows) for _, windows in stretches])
    context = replace(context, stretch=stretch_of_window, heart_rates=all_windows.heart_rates)
    return cleaner, Encoding.fit(_cleaned(cleaner, all_windows), settings.encoders, context)


def _balance_encoders(
    extractor: FeatureExtractor, encoded: Sequence[Encoded]
) -> tuple[FeatureExtractor, list[Encoded]]:
    """Give each encoder its share of the variance, in the extractor and in the vectors that it has made."""
    trials, trial_vectors = zip(*encoded, strict=True)
    all_vectors = np.concatenate(trial_vectors)
    encoding = extractor.encoding.balanced(all_vectors, centre=not extractor.relative_to_rest)  # rescales in place
    trial_starts = np.cumsum([len(vectors) for vectors in trial_vectors])[:-1]
    rescaled = list(zip(trials, np.split(all_vectors, trial_starts), strict=True))
    return replace(extractor, encoding=encoding), rescaled


def _dimensions_by_rated_trials(trials: Sequence[Trial]) -> dict[tuple[bool, ...], list[str]]:
    """Group the dimensions that were rated on the same trials. Each key marks those trials."""
    groups: dict[tuple[bool, ...], list[str]] = {}
    for name in DIMENSIONS:
        is_rated = tuple(name in trial.ratings for trial in trials)
        if any(is_rated):
            groups.setdefault(is_rated, []).append(name)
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

    models = {}
    for name, values in ratings.items():
        verdict = judge(examples, values, person, held_out.get(name), earlier.get(name))
        if name in decodable:
            decoder = method.fit(examples, values, options)
            models[name] = DimensionModel.fit(verdict, decoder, examples, values, held_out[name].scores, hop)
        else:
            models[name] = DimensionModel(verdict)
    return models
