"""What the learned encoders keep of a signal: the periodogram's bands, and the steps of a latent sequence."""

from dataclasses import replace

import numpy as np
import pytest

from core.models.comparisons.latent import Latent, Lstm, Pca
from core.models.comparisons.periodogram import HERTZ, Periodogram
from core.models.encoders import Context
from tests.support import needs_torch

CONTEXT = Context(tuple("abcd"))


@needs_torch
def test_the_default_periodogram_learns_a_band_that_untrained_weights_miss():
    rng = np.random.default_rng(0)
    spectra = np.fft.rfft(rng.normal(size=(200, 4, 512)))
    spectra[..., 60:80] *= np.exp(rng.normal(size=(200, 4, 1)))  # the power at 15-20 Hz comes and goes
    windows = np.fft.irfft(spectra).astype(np.float32)
    band = ((HERTZ >= 15) & (HERTZ < 20)) / np.sqrt(20)

    def share_of_band(options):
        basis, _ = np.linalg.qr(Periodogram.fit(windows, options, CONTEXT).bands)
        return ((band @ basis) ** 2).sum()

    assert share_of_band(Periodogram.Options()) > 0.8
    assert share_of_band(Periodogram.Options(epochs=0)) < 0.3


def test_a_step_of_a_sequence_is_a_log_variance_and_in_an_older_profile_a_single_value():
    windows = np.random.default_rng(0).normal(size=(20, 4, 256)).astype(np.float32)
    encoder = replace(Pca.fit(windows, Latent.Options(sequence=True), CONTEXT), scaler=None)
    louder = windows * np.repeat([1, 1, 3, 1, 1, 1, 1, 1], 32)
    change = (encoder.encode(louder) - encoder.encode(windows)).reshape(20, 8, 2)
    np.testing.assert_allclose(change[:, 2], np.log(9), atol=1e-4)
    np.testing.assert_allclose(np.delete(change, 2, axis=1), 0, atol=1e-4)

    older = Pca(encoder.factors, encoder.picks, encoder.gains, {}, sequence=True)
    first_step = encoder.factors.of(windows[:, :, 31] * encoder.gains[:, 0])
    np.testing.assert_allclose(older.encode(windows)[:, :2], first_step, atol=1e-5)


def test_the_summary_for_validation_shows_a_sequence_s_level_and_its_spread():
    plain, higher, wider = Lstm.summarise(np.array([[1.0, -1, 1, -1], [2, 0, 2, 0], [2, -2, 2, -2]]), row_width=1)
    assert higher - plain == pytest.approx([2, 0])
    assert wider - plain == pytest.approx([0, np.log(4)])
