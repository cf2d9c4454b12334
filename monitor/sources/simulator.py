"""A simulated participant. It proves the plumbing, and says nothing about accuracy on real people."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.signal import butter, lfilter, sosfilt, sosfreqz

from core.arrays import Floats
from core.dimensions import DIMENSIONS, MIDDLE
from core.live.items import Item, Layout, Samples
from core.signal.montage import CAPS, positions

# The ratings that the participant would give at a time, in the order of DIMENSIONS.
Script: TypeAlias = Callable[[float], Sequence[float]]

_BACKGROUND_UV = 8.0
_SENSOR_UV = 1.5
_MAINS_UV, _MAINS_HZ = 4.0, 50.0
_WANDER, _WANDER_SECONDS = 0.06, 5.0  # rhythms also swell and fade for no reason


@dataclass(frozen=True)
class _Rhythm:
    site: str
    band: tuple[float, float]  # Hz; with `follows_alpha`, about the individual alpha frequency
    microvolts: float
    couplings: dict[str, float]  # change of log amplitude from the middle of a scale to its top
    follows_alpha: bool = False


_RHYTHMS = (
    _Rhythm("POz", (-1, 1), 12, {"arousal": -0.35}, follows_alpha=True),
    _Rhythm("Cz", (16, 28), 4, {"arousal": 0.4}),
    _Rhythm("F3", (-1.5, 1.5), 7, {"valence": -0.5}, follows_alpha=True),
    _Rhythm("F4", (-1.5, 1.5), 7, {"valence": 0.5}, follows_alpha=True),
    _Rhythm("P3", (13, 19), 5, {"dominance": 0.45}),
    _Rhythm("P4", (13, 19), 5, {"dominance": -0.45}),
    _Rhythm("Fz", (4, 7.5), 8, {"liking": 0.5}),
    _Rhythm("CP6", (22, 30), 3, {"liking": 0.4}),
)


@dataclass(frozen=True)
class Participant:
    """`seed` fixes the head. `effect` scales how strongly the rhythms follow the state; at 0 they do not."""

    seed: int = 0
    channels: tuple[str, ...] = CAPS["biosemi32"]
    rate: float = 256
    effect: float = 1.0
    blinks_per_minute: float = 12
    bursts_per_minute: float = 1
    loose_per_minute: float = 0

    @property
    def alpha_hz(self) -> float:
        return float(np.random.default_rng(self.seed).uniform(9, 11.5))

    @property
    def layout(self) -> Layout:
        count = len(self.channels)
        return Layout(
            "Simulated participant",
            self.rate,
            self.channels,
            tuple(range(count)),
            self.channels,
            (1.0,) * count,
            simulated=True,
        )


class _Noise:
    """Unit-variance noise through a filter, as a stream."""

    def __init__(self, sections: Floats, count: int, rng: np.random.Generator) -> None:
        self._sections, self._rng, self._state = sections, rng, np.zeros((len(sections), count, 2))
        self._gain = float(np.mean(abs(sosfreqz(sections, 16384)[1]) ** 2) ** -0.5)

    def take(self, n_samples: int) -> Floats:
        white = self._rng.standard_normal((self._state.shape[1], n_samples))
        noise, self._state = sosfilt(self._sections, white, zi=self._state)
        return np.asarray(noise * self._gain)


def _pink_sections(rate: float) -> Floats:
    """Poles and zeros in turn, an octave apart, fall by 3 dB an octave."""
    corners = np.exp(-2 * np.pi * 0.5 * 2.0 ** np.arange(8) / rate)
    return np.array([[1, -zero, 0, 1, -pole, 0] for pole, zero in corners.reshape(-1, 2)])


class Simulation:
    """A source of a participant's EEG along a script. `take` seeds the noise: each is another sitting."""

    def __init__(self, participant: Participant, script: Script, seconds: float = np.inf, take: int = 0) -> None:
        self._person, self._script, self._seconds = participant, script, seconds
        self._rng = rng = np.random.default_rng([participant.seed, take, 1])
        head, rate = np.random.default_rng([participant.seed, 0]), participant.rate
        self._points = positions(participant.channels)
        count = len(self._points)

        centres = head.normal(size=(48, 3))
        centres[:, 2] = abs(centres[:, 2])
        mixing = self._spread(centres / np.linalg.norm(centres, axis=1, keepdims=True), 0.55)
        self._mixing = _BACKGROUND_UV * mixing / np.linalg.norm(mixing, axis=1, keepdims=True)
        self._background = _Noise(_pink_sections(rate), len(centres), rng)
        sites = positions([rhythm.site for rhythm in _RHYTHMS]) + head.normal(0, 0.06, (len(_RHYTHMS), 3))
        self._patterns = self._spread(sites, 0.45) * [rhythm.microvolts for rhythm in _RHYTHMS]
        bands = [np.add(rhythm.band, rhythm.follows_alpha * participant.alpha_hz) for rhythm in _RHYTHMS]
        self._rhythms = [_Noise(butter(2, band, "band", fs=rate, output="sos"), 1, rng) for band in bands]
        self._couplings = np.array([[rhythm.couplings.get(name, 0) for name in DIMENSIONS] for rhythm in _RHYTHMS])
        self._wander = rng.normal(0, _WANDER, len(_RHYTHMS))
        self._hum = _MAINS_UV * head.uniform(0.5, 1.5, (count, 1))
        self._offsets = head.uniform(-500, 500, (count, 1))
        self._pending = np.zeros((count, 0))  # artefacts that have begun and not yet ended

    def items(self) -> Iterator[Item]:
        yield self._person.layout
        rate, done = self._person.rate, 0
        while (size := round(min(rate / 2, self._seconds * rate - done))) > 0:
            yield Samples(self._block(done / rate, size).T.astype(np.float32))
            done += size

    def _spread(self, centres: Floats, width: float) -> Floats:
        return np.asarray(np.exp(-((self._points[:, None] - centres) ** 2).sum(axis=-1) / (2 * width**2)))

    def _block(self, start: float, size: int) -> Floats:
        rate, rng = self._person.rate, self._rng
        state = (np.array(self._script(start)) - MIDDLE) / 4
        kept = np.exp(-size / rate / _WANDER_SECONDS)
        self._wander = kept * self._wander + rng.normal(0, _WANDER * np.sqrt(1 - kept**2), len(_RHYTHMS))
        gains = np.exp(self._person.effect * self._couplings @ state + self._wander)
        signal = self._mixing @ self._background.take(size)
        signal += (self._patterns * gains) @ np.concatenate([rhythm.take(size) for rhythm in self._rhythms])
        signal += self._hum * np.sin(2 * np.pi * _MAINS_HZ * (start + np.arange(size) / rate)) + self._offsets
        return np.asarray(signal + rng.normal(0, _SENSOR_UV, signal.shape) + self._artefacts(size))

    def _artefacts(self, size: int) -> Floats:
        person, pending = self._person, self._pending
        kinds = (
            (person.blinks_per_minute, self._blink),
            (person.bursts_per_minute, self._burst),
            (person.loose_per_minute, self._loose),
        )
        for per_minute, make in kinds:
            if self._rng.random() < per_minute / 60 * size / person.rate:
                artefact = np.pad(make(), ((0, 0), (int(self._rng.integers(size)), 0)))
                pending = np.pad(pending, ((0, 0), (0, max(0, artefact.shape[1] - pending.shape[1]))))
                pending[:, : artefact.shape[1]] += artefact
        self._pending = pending[:, size:]
        return np.pad(pending[:, :size], ((0, 0), (0, max(0, size - pending.shape[1]))))

    def _samples(self, shortest: float, longest: float) -> int:
        return round(self._rng.uniform(shortest, longest) * self._person.rate)

    def _blink(self) -> Floats:
        pattern = self._spread(np.array([[0, 1.1, -0.15]]), 0.55)
        return np.asarray(self._rng.uniform(150, 280) * pattern * np.hanning(self._samples(0.25, 0.4)))

    def _burst(self) -> Floats:
        """A clenched jaw: broadband noise, strongest at the temples."""
        size, rate = self._samples(0.5, 2), self._person.rate
        noise = sosfilt(butter(2, 20, "high", fs=rate, output="sos"), self._rng.normal(size=(len(self._points), size)))
        pattern = self._spread(positions(["T7", "T8"]), 0.5).sum(axis=1, keepdims=True)
        return np.asarray(self._rng.uniform(20, 90) * np.sqrt(rate / 256) * pattern * noise * np.hanning(size) ** 0.25)

    def _loose(self) -> Floats:
        """One electrode loses contact for a while: slow swings, crackle and hum."""
        size, rate = self._samples(5, 40), self._person.rate
        swings = lfilter([1], [1, -np.exp(-10 / rate)], self._rng.normal(size=size))
        hum = np.sin(2 * np.pi * _MAINS_HZ * np.arange(size) / rate)
        artefact = np.zeros((len(self._points), size))
        artefact[self._rng.integers(len(artefact))] = self._rng.uniform(40, 300) * (swings / swings.std() + hum)
        return artefact
