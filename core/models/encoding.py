"""Several encoders side by side, on a common scale, relative to a reference state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Floats
from core.models.encoders import ENCODERS, Context, Encoder, Recentrable
from core.models.encoders.scaling import in_batches


@dataclass(frozen=True)
class Encoding:
    encoders: tuple[Encoder, ...]
    widths: tuple[int, ...]
    centre: Floats
    scales: tuple[float, ...]

    @classmethod
    def fit(cls, windows: Floats, names: str, context: Context) -> Self:
        """`names` as in `iaf+covariance`. The centre and scales are for `balanced` to set."""
        methods = [ENCODERS.parse(name) for name in names.split("+")]
        encoders = tuple(method.fit(windows, options, context) for method, options in methods)
        widths = tuple(encoder.encode(windows[:1]).shape[1] for encoder in encoders)
        return cls(encoders, widths, np.zeros(sum(widths), np.float32), (1.0,) * len(widths))

    @property
    def row_width(self) -> int:
        """See `EncodedTrials.row_width`."""
        return int(getattr(self.encoders[0], "row_width", 0))

    @property
    def reconstruction(self) -> dict[str, float]:
        """Each channel's correlation with its reconstruction from latent factors, where an encoder has those."""
        return next(filter(None, (getattr(encoder, "reconstruction", None) for encoder in self.encoders)), {})

    def encode(self, windows: Floats) -> Floats:
        return in_batches(lambda batch: (self._unscaled(batch) - self.centre) * self._scale, windows)

    def recentred(self, rest: Floats) -> Self:
        """An encoding under which these windows lie around zero."""
        moved = replace(
            self, encoders=tuple(e.recentred(rest) if isinstance(e, Recentrable) else e for e in self.encoders)
        )
        return replace(moved, centre=in_batches(moved._unscaled, rest).mean(axis=0))

    def balanced(self, vectors: Floats, centre: bool) -> Self:
        """An encoding under which each encoder has an equal share of a total variance of 1.

        `vectors` come from this encoding, and are changed in place to match the new one.
        """
        parts = np.split(vectors, np.cumsum(self.widths)[:-1], axis=1)
        scales = tuple(float(max(len(parts) * part.var(axis=0).sum(), 1e-12)) ** -0.5 for part in parts)
        mean = vectors.mean(axis=0) if centre else np.zeros_like(self.centre)
        result = replace(self, centre=self.centre + mean, scales=scales)
        vectors -= mean
        vectors *= result._scale
        return result

    def _unscaled(self, windows: Floats) -> Floats:
        return np.concatenate([encoder.encode(windows) for encoder in self.encoders], axis=1, dtype=np.float32)

    @cached_property
    def _scale(self) -> Floats:
        return np.repeat(self.scales, self.widths).astype(np.float32)
