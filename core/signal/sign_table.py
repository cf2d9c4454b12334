"""The measured signs: what each is called, and how it is read. `signs.py` and `heart.py` measure them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from core.signal.spectrum import BANDS_HZ


@dataclass(frozen=True)
class Sign:
    """How one sign is called and read."""

    title: str
    unit: str
    step: float = 0  # a round difference that is worth seeing; 0 for a size, which is compared by ratio
    is_of_eeg: bool = True
    has_zero: bool = True  # it is never negative, so a percentage of it means something
    fixed_limits: Mapping[str, float] = field(default_factory=dict)  # by side, those that suit any adult at rest


HEART_RATE = "heart_rate"
SIGNS = {
    **{band: Sign(f"{band.capitalize()} power", "\u00b5V\u00b2") for band in BANDS_HZ},
    "alpha_asymmetry": Sign("Alpha asymmetry", "right vs left", step=0.25, has_zero=False),
    "alpha_frequency": Sign("Alpha frequency", "Hz", step=0.5),
    "blink_rate": Sign("Blink rate", "/min", step=10),
    "muscle": Sign("Muscle", "\u00b5V"),
    HEART_RATE: Sign("Heart rate", "/min", step=10, is_of_eeg=False, fixed_limits={"low": 45, "high": 120}),
}
