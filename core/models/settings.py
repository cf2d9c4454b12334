"""The choice of encoder, decoder and window, and which of them go together."""

from dataclasses import dataclass
from typing import Any

from core.errors import InputError
from core.models.decoders import DECODERS, Decoder
from core.models.encoders import ENCODERS
from core.models.method_table import method_name
from core.signal.windowing import WINDOW_SECONDS

WINDOW_LIMITS = 1.0, 60.0  # seconds
_LATENT = "ae", "vae", "rbm", "ica", "pca"


@dataclass(frozen=True)
class Settings:
    encoder: str = "covariance+bandpower"
    decoder: str = "hypergraph"
    window: float = WINDOW_SECONDS

    def __post_init__(self) -> None:
        options = [ENCODERS.parse(part)[1] for part in self.encoder.split("+")]
        DECODERS.parse(self.decoder)
        names, is_lstm = self._names, method_name(self.decoder) == "lstm"
        if not WINDOW_LIMITS[0] <= self.window <= WINDOW_LIMITS[1]:
            raise InputError(
                f"The window is {self.window:g} s, but must be from {WINDOW_LIMITS[0]:g} to {WINDOW_LIMITS[1]:g} s."
            )
        if is_lstm and (len(names) > 1 or names[0] not in _LATENT):
            raise InputError(
                f"The decoder lstm reads one sequence of latent factors, which {self.encoder} does not give. "
                f"Use one of {', '.join(_LATENT)}."
            )
        if not is_lstm and any(getattr(each, "sequence", False) for each in options):
            raise InputError("A sequence of factors follows the signal's phase, and only the decoder lstm can read it.")
        if "icon" in names and len(names) > 1:
            raise InputError(
                "The encoder icon chooses channels by their ratings, so it cannot be combined with another."
            )

    @property
    def _names(self) -> list[str]:
        return [method_name(part) for part in self.encoder.split("+")]

    @property
    def encoders(self) -> str:
        """`encoder` with the options that the decoder needs."""
        return self.encoder + ":sequence=on" * (method_name(self.decoder) == "lstm")

    @property
    def method(self) -> tuple[type[Decoder], Any]:
        """The decoder's class and options, behind the step that the encoder needs."""
        method, options = DECODERS.parse(self.decoder)
        if self._names == ["icon"]:
            wrapper = DECODERS.find("_icon")
            return wrapper, wrapper.Options(method, options)
        return method, options
