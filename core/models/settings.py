"""The choice of encoder, decoder and window, and which of them go together."""

from dataclasses import dataclass
from typing import Any

from core.errors import InputError
from core.models.decoders import DECODERS, Decoder
from core.models.encoders import ENCODERS
from core.models.method_table import method_name
from core.signal.windowing import WINDOW_SECONDS

WINDOW_LIMITS = 1.0, 60.0  # seconds
_LATENT = "ae", "vae", "rbm", "ica", "pca"  # the encoders that can give a sequence of factors


@dataclass(frozen=True)
class Settings:
    """The methods and the window that a calibration uses, as the user named them.

    Raises InputError if a method is unknown, the window is out of range, or the methods do not go together.
    """

    encoder: str = "iaf+covariance+bandpower"
    decoder: str = "hypergraph"
    window: float = WINDOW_SECONDS  # seconds

    def __post_init__(self) -> None:
        # Parsing refuses unknown names and options.
        encoder_options = [ENCODERS.parse(part)[1] for part in self.encoder.split("+")]
        DECODERS.parse(self.decoder)
        shortest, longest = WINDOW_LIMITS
        if not shortest <= self.window <= longest:
            raise InputError(f"The window is {self.window:g} s, but must be from {shortest:g} to {longest:g} s.")
        self._check_combination(encoder_options)

    def _check_combination(self, encoder_options: list[Any]) -> None:
        names = self._encoder_names
        if self._is_lstm and (len(names) > 1 or names[0] not in _LATENT):
            raise InputError(
                f"The decoder lstm reads one sequence of latent factors, which {self.encoder} does not give. "
                f"Use one of {', '.join(_LATENT)}."
            )
        if not self._is_lstm and any(getattr(options, "sequence", False) for options in encoder_options):
            raise InputError("A sequence of factors follows the signal's phase, and only the decoder lstm can read it.")
        if "icon" in names and len(names) > 1:
            raise InputError(
                "The encoder icon chooses channels by their ratings, so it cannot be combined with another."
            )

    @property
    def _encoder_names(self) -> list[str]:
        return [method_name(part) for part in self.encoder.split("+")]

    @property
    def _is_lstm(self) -> bool:
        return method_name(self.decoder) == "lstm"

    @property
    def encoders(self) -> tuple[tuple[Any, Any], ...]:
        """The encoders to fit, each as its class and options, with any option that the decoder needs."""
        names = f"{self.encoder}:sequence=on" if self._is_lstm else self.encoder
        return tuple(map(ENCODERS.parse, names.split("+")))

    @property
    def method(self) -> tuple[type[Decoder], Any]:
        """The decoder to fit, as its class and options. The `icon` encoder needs it wrapped in the I-Con map."""
        method, options = DECODERS.parse(self.decoder)
        if self._encoder_names == ["icon"]:
            wrapper = DECODERS.find("_icon")
            return wrapper, wrapper.Options(method, options)
        return method, options
