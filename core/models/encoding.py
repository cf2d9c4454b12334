"""Several encoders side by side, on a common scale, relative to a reference state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from core.arrays import Bools, Floats
from core.models.encoders import Context, Encoder, Naming, Recentrable, Spectral, in_batches
from core.models.encoders.heart import Heart
from core.signal.spectrum import cosines


@dataclass(frozen=True)
class Encoding:
    """Turns cleaned windows into the vectors that decoders read: all encoders' features, centred and scaled."""

    encoders: tuple[Encoder, ...]
    widths: tuple[int, ...]  # features of each encoder
    centre: Floats  # (n_features,) subtracted before scaling
    scales: tuple[float, ...]  # one factor for each encoder

    @classmethod
    def fit(cls, windows: Floats, methods: Sequence[tuple[Any, Any]], context: Context) -> Self:
        """Fit encoders, each given as its class and its options, on (n_windows, n_channels, n_samples).

        The centre is left at zero and the scales at one, for `balanced` to set.
        """
        encoders = tuple(method.fit(windows, options, context) for method, options in methods)
        widths = tuple(encoder.encode(windows[:1]).shape[1] for encoder in encoders)
        return cls(encoders, widths, np.zeros(sum(widths), np.float32), (1.0,) * len(widths))

    @property
    def row_width(self) -> int:
        """The length of a row where a vector is a table, otherwise 0. See `EncodedTrials.row_width`."""
        return int(getattr(self.encoders[0], "row_width", 0))

    @property
    def reconstruction(self) -> dict[str, float]:
        """Each channel's correlation with its reconstruction from latent factors, where an encoder has those."""
        for encoder in self.encoders:
            correlations: dict[str, float] | None = getattr(encoder, "reconstruction", None)
            if correlations:
                return correlations
        return {}

    def feature_names(self, channels: Sequence[str]) -> list[str]:
        """Each feature's name, after its encoder's. Where an encoder gives none, they are numbered."""
        names = []
        for encoder, width in zip(self.encoders, self.widths, strict=True):
            own = encoder.feature_names(channels) if isinstance(encoder, Naming) else []
            names += [f"{type(encoder).__name__.lower()}_{name}" for name in own or range(width)]
        return names

    def encode(self, windows: Floats, heart_rates: Floats | None = None) -> Floats:
        """Turn cleaned (n_windows, n_channels, n_samples) microvolts, and their heart rates, into vectors."""
        vectors = in_batches(lambda batch: (self._unscaled(batch) - self.centre) * self._scale, windows)
        for index, encoder in enumerate(self.encoders):
            if isinstance(encoder, Heart) and heart_rates is not None:
                vectors[:, sum(self.widths[:index])] += encoder.feature(heart_rates) * self.scales[index]
        return vectors

    def recentred(self, rest: Floats, heart_rates: Floats | None = None) -> Self:
        """Make these windows of rest the reference state: return an encoding under which they lie around zero."""

        def recentre(encoder: Encoder) -> Encoder:
            if isinstance(encoder, Heart):
                return Heart.at_rest(np.zeros(0) if heart_rates is None else heart_rates)
            return encoder.recentred(rest) if isinstance(encoder, Recentrable) else encoder

        moved = replace(self, encoders=tuple(map(recentre, self.encoders)))
        return replace(moved, centre=in_batches(moved._unscaled, rest).mean(axis=0))

    def balanced(self, vectors: Floats, centre: bool, counted: Bools | slice = slice(None)) -> Self:
        """Return an encoding under which the encoders divide a total variance of 1 among them.

        They get equal parts, unless their class gives another `share`.

        `vectors` come from this encoding, still unscaled, and are changed in place to match the new one. With
        `centre`, their mean becomes the reference state. Only the `counted` ones are measured.
        """
        parts = np.split(vectors[counted], np.cumsum(self.widths)[:-1], axis=1)
        variances = [part.var(axis=0).sum() for part in parts]
        shares = np.array([getattr(encoder, "share", 1.0) for encoder in self.encoders])
        scales = tuple(np.sqrt(shares / shares.sum() / np.maximum(variances, 1e-12)).tolist())
        mean = vectors[counted].mean(axis=0) if centre else np.zeros_like(self.centre)
        result = replace(self, centre=self.centre + mean, scales=scales)
        vectors -= mean
        vectors *= result._scale
        return result

    def _unscaled(self, windows: Floats) -> Floats:
        coefficients = cosines(windows) if any(self._spectral) else windows  # one transform serves all that need it
        parts = [
            spectral.encode_cosines(coefficients) if spectral else encoder.encode(windows)
            for encoder, spectral in zip(self.encoders, self._spectral, strict=True)
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    @cached_property
    def _spectral(self) -> list[Spectral | None]:
        """Each encoder, or None if it needs more than the windows' cosines."""
        return [encoder if isinstance(encoder, Spectral) else None for encoder in self.encoders]

    @cached_property
    def _scale(self) -> Floats:
        """The factor for each feature, (n_features,)."""
        return np.repeat(self.scales, self.widths).astype(np.float32)
