"""The encoders and the hypergraph as scikit-learn estimators."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from core.arrays import Floats, Ints, numbered
from core.calibration.scales import fit_slope
from core.dimensions import MIDDLE
from core.errors import InputError
from core.live.items import Layout
from core.models.decoders.hypergraph import HypergraphDecoder
from core.models.encoded_trials import EncodedTrials
from core.models.encoding import Encoding
from core.models.settings import Settings
from core.signal.cleaning import Cleaner
from core.signal.filters import RATE
from core.signal.quality import State
from core.signal.windowing import Windower, Windows
from monitor.api.arguments import as_names, as_numbers, check_microvolts, is_instance, layout_of, naming_arguments
from monitor.storage.weights_file import encoder_context

_N_RESPONSE_STEPS = 33
_CLASS_REACH = 2.0  # a class stands for a rating so far from the middle of the scale


class Encoder(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Cleans windows of EEG and turns each into a vector, as calibration does. It never looks at labels.

    The windows are mne.Epochs, or microvolts of shape (n_windows, n_channels, n_samples). Every one gets a vector, so
    drop those with poor signal first.

    Parameters
    ----------
    name : str
        One encoder or several, such as "iaf", "fusenet" or "iaf+covariance".
    channels : sequence of str
        The name of each channel of an array. Those that are not EEG are left out. mne.Epochs bring their own.
    rate : float
        The sampling rate of an array, in Hz.

    Examples
    --------
    >>> signal = monitor.read_recording("recording.edf")
    >>> windows = signal.samples[:, : 20 * 512].reshape(-1, 20, 512).swapaxes(0, 1)
    >>> vectors = monitor.Encoder("iaf", channels=signal.channels, rate=signal.rate).fit_transform(windows)
    """

    def __init__(self, name: str, *, channels: Sequence[str] | None = None, rate: float | None = None) -> None:
        self.name = name
        self.channels = channels
        self.rate = rate

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the eye removal and the encoders on some windows."""
        self.fit_transform(X)
        return self

    @naming_arguments()
    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit, and give the vectors of the same windows."""
        windows, channels = self._windows(X)
        n_samples = windows.signal.shape[-1]
        settings = Settings("+".join(as_names("name", self.name)), window=n_samples / RATE)
        self.channels_ = channels
        self.cleaner_ = Cleaner.fit(windows.signal, windows.states, channels)
        cleaned = self.cleaner_.apply(windows.signal, windows.states)
        encoding = Encoding.fit(cleaned, settings.encoders, encoder_context(channels))
        vectors = encoding.encode(cleaned)
        self.encoding_ = encoding.balanced(vectors, centre=True)  # rescales the vectors in place
        self.n_samples_ = n_samples
        return vectors

    def transform(self, X: Any) -> Floats:
        """Turn windows into (n_windows, n_features)."""
        check_is_fitted(self)
        windows, _ = self._windows(X, self.channels_)
        if windows.signal.shape[-1] != self.n_samples_:
            raise InputError(f"The windows must last {self.n_samples_ / RATE:g} s, like those of the fit.")
        return self.encoding_.encode(self.cleaner_.apply(windows.signal, windows.states))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The name of each feature, such as `bandpower_O1_8-10Hz`. Learnt ones, as a network's, are numbered."""
        check_is_fitted(self)
        return np.array(self.encoding_.feature_names(self.channels_), object)

    def _signal(self, X: Any) -> tuple[Floats, Layout]:
        """The microvolts, and how to read them. scikit-learn splits Epochs into lists of single ones."""
        parts = X if isinstance(X, list) and X else [X]
        if not is_instance(parts[0], "mne.epochs", "BaseEpochs"):
            return as_numbers("X", X), layout_of(self.channels, self.rate)
        info = parts[0].info
        names = [name for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True) if kind == "eeg"]
        rows = [info.ch_names.index(name) for name in names]
        signal = np.concatenate([part.get_data(verbose="error")[:, rows] for part in parts]) * 1e6
        signal[:, np.isin(names, info["bads"])] = np.nan
        return signal, layout_of(names, info["sfreq"])

    def _windows(self, X: Any, channels: tuple[str, ...] = ()) -> tuple[Windows, tuple[str, ...]]:
        """Band-pass and grade each window alone, on these channels or its own, which are returned too.

        Its mirror image goes before it, for the filters to settle on.
        """
        signal, layout = self._signal(X)
        channels = channels or layout.channels
        if signal.ndim != 3 or signal.shape[1] != len(layout.labels) or not signal.size:
            raise InputError(
                f"X has the shape {signal.shape}, but must be (n_windows, {len(layout.labels)}, n_samples)."
            )
        seconds = Settings(window=int(signal.shape[-1] / layout.rate * RATE) / RATE).window
        check_microvolts(layout.microvolts(signal[len(signal) // 2].T), layout.rate)
        parts = []
        for window in signal:
            windower = Windower(channels, seconds, hop=seconds)
            windower.connect(layout.channels, layout.rate)
            eeg = layout.microvolts(window.T)
            parts.append(windower.push(np.pad(eeg, ((0, 0), (eeg.shape[1], 0)), "reflect"))[0][-1:])
        windows = Windows.join(parts)
        windows.states[windows.are_poor] = State.GOOD  # with too few channels to interpolate from, all are kept
        return windows, channels


class HypergraphClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """The monitor's decoder: labels spread over a nearest-neighbour hypergraph, drawn in a learned metric.

    With more than two classes, each has a hypergraph against the rest.

    Parameters
    ----------
    n_neighbours : int
        The members of a hyperedge, besides its centroid.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The labels.

    References
    ----------
    Liang, Oba and Ishii (2019), Neural Networks 116, 257-268. Zhou, Huang and Schölkopf (2006), NIPS 19.

    Examples
    --------
    >>> vectors = [[0.0, 1.0], [0.2, 0.8], [0.1, 1.1], [1.0, 0.0], [0.9, 0.2], [1.1, 0.1]]
    >>> monitor.HypergraphClassifier().fit(vectors, [0, 0, 0, 1, 1, 1]).predict([[1.0, 0.1]]).tolist()
    [1]
    """

    def __init__(self, n_neighbours: int = HypergraphDecoder.Options.neighbours) -> None:
        self.n_neighbours = n_neighbours

    def fit(self, X: Any, y: Any, trials: Any = None) -> Self:
        """Learn from (n_windows, n_features) vectors and their labels.

        `trials` may label each window's trial. Windows of one trial are alike, and then count as one piece of evidence.
        """
        vectors, labels = validate_data(self, X, y, ensure_min_samples=2)
        check_classification_targets(labels)
        self._begin(np.unique(labels))
        return self._add(vectors, labels, trials)

    def partial_fit(self, X: Any, y: Any, classes: Any = None, trials: Any = None) -> Self:
        """Let further windows join the hypergraph. The first call needs all the `classes`, unless its labels have them.

        The metric is kept, and learned anew each time that the windows have doubled in number.
        """
        is_first = not hasattr(self, "classes_")
        vectors, labels = validate_data(self, X, y, reset=is_first)
        check_classification_targets(labels)
        if is_first:
            self._begin(np.unique(labels if classes is None else classes))
        if not np.isin(labels, self.classes_).all():
            raise InputError(f"y has labels other than {self.classes_.tolist()}. Give all as `classes` at first.")
        return self._add(vectors, labels, trials)

    def decision_function(self, X: Any) -> Floats:
        """Score vectors: (n_windows,), above zero for the second of two classes, or else (n_windows, n_classes)."""
        check_is_fitted(self)
        vectors = validate_data(self, X, reset=False).astype(float) - self._centre
        scores = np.empty((len(vectors), len(self._decoders)))
        for column, (is_own, decoder) in enumerate(zip(self._memberships(), self._decoders, strict=True)):
            # Until a class and another have both been seen, there is only one answer.
            scores[:, column] = decoder.decode(vectors).scores if decoder else 2.0 * is_own.all() - 1
        return scores[:, 0] if len(self.classes_) <= 2 else scores

    def predict_proba(self, X: Any) -> Floats:
        """The (n_windows, n_classes) probabilities, if all classes are equally likely beforehand.

        They are fitted to the scores of windows in a metric that was learned without their trial.
        """
        scores = self.decision_function(X)
        log_odds = self._slope() * (scores if scores.ndim == 2 else np.column_stack([-scores, scores]) / 2)
        return np.asarray(softmax(log_odds, axis=1))

    def _slope(self) -> float:
        """The log-odds for each unit of score, as `DimensionModel` finds them."""
        slopes = []
        for is_own, decoder in zip(self._memberships(), self._decoders, strict=True):
            if decoder:
                unseen = decoder.unseen_projections
                steps = np.linspace(unseen.min(), unseen.max(), _N_RESPONSE_STEPS)
                slopes.append(fit_slope(self._examples(), is_own, np.interp(unseen, steps, decoder.response(steps))))
        return float(np.mean(slopes)) if slopes else 1.0

    def predict(self, X: Any) -> Any:
        """The label of each of (n_windows, n_features) vectors."""
        scores = self.decision_function(X)
        return self.classes_[scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)]

    def _begin(self, classes: Any) -> None:
        if len(classes) < 2:
            raise InputError("y has only one class, and at least two are needed.")
        self.classes_ = classes
        self._vectors = np.zeros((0, self.n_features_in_))
        self._trial: Ints = np.zeros(0, int)  # of each window
        self._class_of_trial: Ints = np.zeros(0, int)
        self._n_at_fit = 0  # windows from which the metric was learned
        self._decoders: list[HypergraphDecoder | None] = []

    def _memberships(self) -> list[Any]:
        """For each hypergraph, which trials are of its class."""
        n_classes = len(self.classes_)
        return [self._class_of_trial == index for index in ([1] if n_classes == 2 else range(n_classes))]

    def _add(self, vectors: Floats, labels: Any, trials: Any) -> Self:
        classes = np.searchsorted(self.classes_, labels)
        if trials is not None and len(trials) != len(labels):
            raise InputError(f"`trials` has {len(trials)} entries, but there are {len(labels)} windows.")
        trial = np.arange(len(labels)) if trials is None else numbered(list(zip(trials, classes, strict=True)))
        order = np.argsort(trial, kind="stable")
        self._vectors = np.vstack([self._vectors, vectors[order]])
        self._trial = np.append(self._trial, len(self._class_of_trial) + trial[order])
        self._class_of_trial = np.append(self._class_of_trial, classes[np.unique(trial, return_index=True)[1]])

        keeps_metric = len(self._vectors) < 2 * self._n_at_fit and all(self._decoders)
        if not keeps_metric:
            self._n_at_fit = len(self._vectors)
            self._centre = self._vectors.mean(axis=0)
            self._decoders = [None] * len(self._memberships())
        examples = self._examples()
        for index, (is_own, decoder) in enumerate(zip(self._memberships(), self._decoders, strict=True)):
            ratings = MIDDLE + np.where(is_own, _CLASS_REACH, -_CLASS_REACH)
            if decoder:
                self._decoders[index] = decoder.joined(examples, ratings)
            elif is_own.any() and not is_own.all():
                self._decoders[index] = HypergraphDecoder.fit(
                    examples, ratings, HypergraphDecoder.Options(self.n_neighbours)
                )
        return self

    def _examples(self) -> EncodedTrials:
        centred = (self._vectors - self._centre).astype(np.float32)
        return EncodedTrials.of(centred, (self.n_features_in_,), self._trial, np.arange(len(self._class_of_trial)))
