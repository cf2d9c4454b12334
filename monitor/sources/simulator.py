"""A simulated participant. It proves the plumbing, and says nothing about accuracy on real people."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.signal import butter, lfilter, sosfilt, sosfreqz

from core.arrays import Floats
from core.dimensions import DIMENSIONS, HIGHEST, MIDDLE
from core.live.items import Item, Layout, Samples
from core.signal.montage import CAPS, positions

# The ratings that the participant would give at a time, in the order of DIMENSIONS.
Script: TypeAlias = Callable[[float], Sequence[float]]

_BLOCK_SECONDS = 0.5  # the script is read, and artefacts are drawn, once a block
_BACKGROUND_UV = 8.0  # standard deviation of the pink noise at each electrode
_SENSOR_UV = 1.5  # and of its own white noise
_OFFSET_UV = 500  # the largest constant offset of an electrode
_MAINS_UV = 4.0
_MAINS_HZ = 50.0
_ALPHA_RANGE_HZ = 9, 11.5  # of individual alpha frequencies

# Rhythms also swell and fade for no reason.
_WANDER = 0.06  # standard deviation of their log amplitude
_WANDER_SECONDS = 5.0  # its time constant

_LEAD = "ECG"
_RESTING_RATE = 70.0  # beats a minute
_RATE_PER_POINT = 6.0  # of arousal
_HEART_SECONDS = 3.0  # time constant with which the rate follows
_BREATH_SECONDS = 4.0
_ECG_WAVES = (-0.16, 0.025, 120), (0, 0.011, 1000), (0.035, 0.012, -250), (0.24, 0.045, 280)  # P, R, S, T: s, s, uV

# Places and widths are in head radii, with x to the right, y to the nose and z up.
_N_BACKGROUND_SOURCES = 48
_BACKGROUND_WIDTH = 0.55
_RHYTHM_WIDTH = 0.45
_RHYTHM_SCATTER = 0.06  # of a rhythm about its site, from head to head
_EYES = 0, 1.1, -0.15
_BLINK_WIDTH = 0.55
_JAW_WIDTH = 0.5


@dataclass(frozen=True)
class _Rhythm:
    """An oscillation near one site, whose amplitude follows the participant's state."""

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
    """A simulated person in a cap.

    `seed` fixes the head. `effect` scales how strongly the rhythms follow the state; at 0 they do not.
    """

    seed: int = 0
    channels: tuple[str, ...] = CAPS["biosemi32"]
    rate: float = 256
    effect: float = 1.0
    blinks_per_minute: float = 12
    bursts_per_minute: float = 1  # of jaw muscle
    loose_per_minute: float = 0  # spells in which one electrode loses contact
    has_heart: bool = False  # an ECG lead after the EEG, whose rate rises with arousal

    @property
    def alpha_hz(self) -> float:
        """The individual alpha frequency, which follows from the seed."""
        return float(np.random.default_rng(self.seed).uniform(*_ALPHA_RANGE_HZ))

    @property
    def layout(self) -> Layout:
        """The layout of the simulated signal, in which every column is in microvolts."""
        n_channels = len(self.channels)
        return Layout(
            name="Simulated participant",
            rate=self.rate,
            labels=(*self.channels, _LEAD) if self.has_heart else self.channels,
            picks=tuple(range(n_channels)),
            channels=self.channels,
            gains=(1.0,) * n_channels,
            ignored={_LEAD: "ECG"} if self.has_heart else {},
            simulated=True,
            heart=n_channels if self.has_heart else None,
        )


class _Noise:
    """Independent streams of filtered white noise, scaled to unit variance."""

    def __init__(self, sections: Floats, n_streams: int, rng: np.random.Generator) -> None:
        self._sections = sections
        self._n_streams = n_streams
        self._rng = rng
        self._state = np.zeros((len(sections), n_streams, 2))
        _, response = sosfreqz(sections, worN=16384)
        power_gain = np.mean(abs(response) ** 2)
        self._gain = float(power_gain**-0.5)

    def take(self, n_samples: int) -> Floats:
        """The next (n_streams, n_samples) values."""
        white = self._rng.standard_normal((self._n_streams, n_samples))
        noise, self._state = sosfilt(self._sections, white, zi=self._state)
        return np.asarray(noise * self._gain)


def _pink_sections(rate: float) -> Floats:
    """A filter that makes white noise pink: poles and zeros in turn, an octave apart, fall by 3 dB an octave."""
    corners_hz = 0.5 * 2.0 ** np.arange(8)  # 0.5 to 64
    roots = np.exp(-2 * np.pi * corners_hz / rate)
    return np.array([[1, -zero, 0, 1, -pole, 0] for pole, zero in roots.reshape(-1, 2)])


def _rhythm_sections(rhythm: _Rhythm, participant: Participant) -> Floats:
    """A filter that passes a rhythm's band, for this participant."""
    centre = participant.alpha_hz if rhythm.follows_alpha else 0.0
    return np.asarray(butter(2, np.add(rhythm.band, centre), "band", fs=participant.rate, output="sos"))


class Simulation:
    """A source of a participant's EEG along a script: pink background, rhythms, hum, sensor noise and artefacts.

    `take` seeds the noise: each is another sitting of the same head.
    """

    def __init__(self, participant: Participant, script: Script, seconds: float = np.inf, take: int = 0) -> None:
        self._person = participant
        self._script = script
        self._seconds = seconds
        self._electrodes = positions(participant.channels)  # (n_channels, 3)
        n_channels = len(self._electrodes)

        # What belongs to the head, and is the same in every sitting.
        head_rng = np.random.default_rng([participant.seed, 0])
        self._background_patterns = self._draw_background_patterns(head_rng)
        self._rhythm_patterns = self._draw_rhythm_patterns(head_rng)
        self._hum = _MAINS_UV * head_rng.uniform(0.5, 1.5, (n_channels, 1))
        self._offsets = head_rng.uniform(-_OFFSET_UV, _OFFSET_UV, (n_channels, 1))
        self._couplings = np.array([[rhythm.couplings.get(name, 0) for name in DIMENSIONS] for rhythm in _RHYTHMS])

        # What belongs to the sitting.
        self._rng = np.random.default_rng([participant.seed, take, 1])
        self._background = _Noise(_pink_sections(participant.rate), _N_BACKGROUND_SOURCES, self._rng)
        self._rhythms = [_Noise(_rhythm_sections(rhythm, participant), 1, self._rng) for rhythm in _RHYTHMS]
        self._wander = self._rng.normal(0, _WANDER, len(_RHYTHMS))
        self._pending = np.zeros((n_channels, 0))  # artefacts that have begun and not yet ended
        self._heart_rng = np.random.default_rng([participant.seed, take, 2])
        self._heart_rate = _RESTING_RATE
        self._n_beats = 0.0  # so far, with the part of the present one

    def items(self) -> Iterator[Item]:
        """Yield the layout and then blocks of samples, as fast as they are taken."""
        yield self._person.layout
        rate = self._person.rate
        n_done = 0
        while True:
            n_left = self._seconds * rate - n_done
            n_samples = round(min(_BLOCK_SECONDS * rate, n_left))
            if n_samples <= 0:
                return
            block = self._block(n_done / rate, n_samples)
            if self._person.has_heart:
                block = np.vstack([block, self._ecg(n_done / rate, n_samples)])
            yield Samples(block.T.astype(np.float32))
            n_done += n_samples

    def _spread(self, centres: Floats, width: float) -> Floats:
        """How strongly each electrode sees sources at (n_sources, 3) centres: (n_channels, n_sources) Gaussians."""
        squared_distances = ((self._electrodes[:, None] - centres) ** 2).sum(axis=-1)
        return np.asarray(np.exp(-squared_distances / (2 * width**2)))

    def _draw_background_patterns(self, head_rng: np.random.Generator) -> Floats:
        """(n_channels, n_sources) microvolts from sources strewn over the upper half of the head."""
        directions = head_rng.normal(size=(_N_BACKGROUND_SOURCES, 3))
        directions[:, 2] = abs(directions[:, 2])
        centres = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        patterns = self._spread(centres, _BACKGROUND_WIDTH)
        return np.asarray(_BACKGROUND_UV * patterns / np.linalg.norm(patterns, axis=1, keepdims=True))

    def _draw_rhythm_patterns(self, head_rng: np.random.Generator) -> Floats:
        """(n_channels, n_rhythms) microvolts from each rhythm, whose source lies a little off its site."""
        sites = positions([rhythm.site for rhythm in _RHYTHMS])
        centres = sites + head_rng.normal(0, _RHYTHM_SCATTER, (len(_RHYTHMS), 3))
        return self._spread(centres, _RHYTHM_WIDTH) * [rhythm.microvolts for rhythm in _RHYTHMS]

    def _block(self, start: float, n_samples: int) -> Floats:
        """The next (n_channels, n_samples) microvolts, which begin at `start` seconds."""
        gains = self._rhythm_gains(start, n_samples)
        signal = self._background_patterns @ self._background.take(n_samples)
        rhythms = np.concatenate([rhythm.take(n_samples) for rhythm in self._rhythms])  # (n_rhythms, n_samples)
        signal += (self._rhythm_patterns * gains) @ rhythms
        times = start + np.arange(n_samples) / self._person.rate
        signal += self._hum * np.sin(2 * np.pi * _MAINS_HZ * times) + self._offsets
        sensor_noise = self._rng.normal(0, _SENSOR_UV, signal.shape)
        return np.asarray(signal + sensor_noise + self._artefacts(n_samples))

    def _ecg(self, start: float, n_samples: int) -> Floats:
        """The next (n_samples,) microvolts of ECG. The rate follows arousal within a few seconds, and breathing."""
        rate = self._person.rate
        wanted = _RESTING_RATE + self._person.effect * _RATE_PER_POINT * (self._script(start)[0] - MIDDLE)
        self._heart_rate += (wanted - self._heart_rate) * n_samples / rate / _HEART_SECONDS
        per_second = (self._heart_rate + 2 * np.sin(2 * np.pi * start / _BREATH_SECONDS)) / 60
        beats = self._n_beats + per_second * np.arange(1, n_samples + 1) / rate
        self._n_beats = float(beats[-1])
        since_beat = (beats % 1 - 0.4) / per_second
        waves = [height * np.exp(-(((since_beat - time) / width) ** 2) / 2) for time, width, height in _ECG_WAVES]
        return np.asarray(sum(waves) + self._heart_rng.normal(0, 10, n_samples))

    def _rhythm_gains(self, start: float, n_samples: int) -> Floats:
        """Each rhythm's factor of amplitude in the next block, from the script and one more step of the wander."""
        state = (np.array(self._script(start)) - MIDDLE) / (HIGHEST - MIDDLE)  # from -1 to 1
        # An autoregressive step that keeps the wander's variance, whatever the block's length.
        kept = np.exp(-n_samples / self._person.rate / _WANDER_SECONDS)
        innovation = self._rng.normal(0, _WANDER * np.sqrt(1 - kept**2), len(_RHYTHMS))
        self._wander = kept * self._wander + innovation
        return np.asarray(np.exp(self._person.effect * self._couplings @ state + self._wander))

    def _artefacts(self, n_samples: int) -> Floats:
        """The next (n_channels, n_samples) microvolts of artefacts: those that begin now, and those still going on."""
        person = self._person
        pending = self._pending
        kinds = (
            (person.blinks_per_minute, self._blink),
            (person.bursts_per_minute, self._burst),
            (person.loose_per_minute, self._loose),
        )
        for per_minute, make in kinds:
            chance = per_minute / 60 * n_samples / person.rate
            if self._rng.random() < chance:
                artefact = make()
                onset = int(self._rng.integers(n_samples))
                artefact = np.pad(artefact, ((0, 0), (onset, 0)))
                pending = _padded_to(pending, artefact.shape[1])
                pending[:, : artefact.shape[1]] += artefact
        self._pending = pending[:, n_samples:]
        return _padded_to(pending[:, :n_samples], n_samples)

    def _draw_length(self, shortest_seconds: float, longest_seconds: float) -> int:
        """A random duration, in samples."""
        return round(self._rng.uniform(shortest_seconds, longest_seconds) * self._person.rate)

    def _blink(self) -> Floats:
        """A blink: one smooth bump, strongest on the forehead."""
        pattern = self._spread(np.array([_EYES]), _BLINK_WIDTH)
        microvolts = self._rng.uniform(150, 280)
        bump = np.hanning(self._draw_length(0.25, 0.4))
        return np.asarray(microvolts * pattern * bump)

    def _burst(self) -> Floats:
        """A clenched jaw: broadband noise, strongest at the temples."""
        rate = self._person.rate
        n_samples = self._draw_length(0.5, 2)
        white = self._rng.normal(size=(len(self._electrodes), n_samples))
        noise = sosfilt(butter(2, 20, "high", fs=rate, output="sos"), white)
        pattern = self._spread(positions(["T7", "T8"]), _JAW_WIDTH).sum(axis=1, keepdims=True)
        microvolts = self._rng.uniform(20, 90) * np.sqrt(rate / 256)  # the same power per hertz at any rate
        envelope = np.hanning(n_samples) ** 0.25
        return np.asarray(microvolts * pattern * noise * envelope)

    def _loose(self) -> Floats:
        """One electrode loses contact for a while: slow swings, crackle and hum."""
        rate = self._person.rate
        n_samples = self._draw_length(5, 40)
        kept = np.exp(-10 / rate)  # a low-pass with a time constant of 0.1 s
        swings = lfilter([1], [1, -kept], self._rng.normal(size=n_samples))
        hum = np.sin(2 * np.pi * _MAINS_HZ * np.arange(n_samples) / rate)
        microvolts = self._rng.uniform(40, 300)
        electrode = self._rng.integers(len(self._electrodes))
        artefact = np.zeros((len(self._electrodes), n_samples))
        artefact[electrode] = microvolts * (swings / swings.std() + hum)
        return artefact


def _padded_to(signal: Floats, n_samples: int) -> Floats:
    """A copy of (n_channels, any) signal, with zeros at the end if it is shorter than `n_samples`."""
    n_missing = max(0, n_samples - signal.shape[1])
    return np.pad(signal, ((0, 0), (0, n_missing)))
