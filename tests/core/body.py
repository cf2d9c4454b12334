"""What else a body does, as microvolts to add to the simulated person's (n_channels, n_samples)."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

from core.calibration.fitting import calibrate
from core.calibration.profile import Trial
from core.models.settings import Settings
from core.signal.windowing import Windower
from monitor.storage.weights_file import encoder_context
from tests.support import CHANNELS, NEUTRAL, RATE, STUDY, eeg

TRIAL_SECONDS = 10


def on(**gains):
    return np.array([[gains.get(name, 0.0)] for name in CHANNELS])


SIDEWAYS = on(Fp1=0.5, Fp2=-0.5, F3=0.25, F4=-0.25, T7=0.3, T8=-0.3)


def muscle(seconds, microvolts=18, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(CHANNELS), seconds * RATE))
    fast = sosfilt(butter(6, (25, 90), "band", fs=RATE, output="sos"), noise)
    return microvolts * on(T7=1, T8=1, C3=0.6, C4=0.6) * fast / fast.std()


def gaze(seconds, microvolts=150, seed=0):
    places = np.random.default_rng(seed).uniform(-1, 1, 2 * seconds).repeat(RATE // 2)
    places = gaussian_filter1d(places, 0.02 * RATE)  # a saccade takes its time
    return microvolts * SIDEWAYS * places


def closed_eyes(seconds, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(CHANNELS), seconds * RATE))
    alpha = sosfilt(butter(4, (9, 11), "band", fs=RATE, output="sos"), noise + noise[0])
    return 22 * on(O1=1, Oz=1, O2=1, P3=0.6, Pz=0.6, P4=0.6) * alpha / alpha.std()


def windows_of(signal):
    windower = Windower(CHANNELS, 2, 1)
    windower.connect(CHANNELS, RATE)
    return windower.push(signal)[0]


def everyday(name, added):
    """A stretch of the neutral person, doing something."""
    return Trial(name, {}, everyday=name), windows_of(eeg(added.shape[1] // RATE, take=40) + added)


def calibrated(feels=True, with_high_arousal=None, more=()):
    """A profile of STUDY's trials. The brain follows the ratings if it `feels`, and so does whatever is added."""
    stretches = []
    for index, (arousal, valence) in enumerate(STUDY):
        signal = eeg(TRIAL_SECONDS, (arousal, valence, 5, 5) if feels else NEUTRAL, take=20 + index)
        if with_high_arousal and arousal > 5:
            signal += with_high_arousal(TRIAL_SECONDS, seed=index)
        stretches.append((Trial(f"trial {index}", {"arousal": arousal, "valence": valence}), windows_of(signal)))
    return calibrate([*stretches, *more], Settings(), encoder_context(CHANNELS))
