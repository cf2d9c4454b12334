"""EEGFuseNet with the weights that come with the program."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from core.models.encoders import Context
from core.models.encoders.fusenet import FuseNetEncoder, upsample
from core.models.networks import loop
from core.signal.cleaning import mapping_onto
from core.signal.filters import BandPass
from core.signal.montage import CAPS, positions
from monitor.storage.weights_file import shipped_weights

CAP = CAPS["biosemi16"]
CONTEXT = Context(CAP, shipped=shipped_weights)


def noise(n_windows, seconds=2, seed=0):
    signal = BandPass(len(CAP)).push(np.random.default_rng(seed).normal(size=(len(CAP), n_windows * seconds * 128)))
    return 10 * signal.reshape(len(CAP), n_windows, -1).swapaxes(0, 1).astype(np.float32)


def test_a_cap_s_own_sites_are_copied_and_the_others_follow_a_smooth_field():
    sites = CAPS["biosemi32"]
    mapping = mapping_onto(sites, CAP)
    front_to_back = positions(CAP)[:, 1]
    assert (mapping @ front_to_back)[[sites.index(name) for name in CAP]] == pytest.approx(front_to_back)
    assert np.corrcoef(mapping @ front_to_back, positions(sites)[:, 1])[0, 1] > 0.98


def test_a_change_of_coupling_alone_is_seen_with_another_cap():
    windows = noise(80)
    is_coupled = np.arange(80) % 2 == 1
    windows[is_coupled, 3] = windows[is_coupled, 12]  # no channel's power changes
    vectors = FuseNetEncoder.fit(windows[:40], FuseNetEncoder.Options(), CONTEXT).encode(windows)
    direction = vectors[1:40:2].mean(axis=0) - vectors[0:40:2].mean(axis=0)
    scores = vectors[40:] @ direction
    assert scores[1::2].min() > scores[0::2].max()


def test_the_covariances_of_the_maps_are_those_of_the_convolved_signal():
    windows = noise(4, seconds=16)
    encoder = FuseNetEncoder.fit(windows, FuseNetEncoder.Options(), CONTEXT)
    kernels = encoder.parameters["generator.down.temporal.weight"][:, 0, 0]
    signal = upsample(windows[0])
    expected = np.array([np.cov([np.convolve(row, kernel, "valid") for row in signal]) for kernel in kernels])
    found = encoder._map_covariances(windows[:1])[0]
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("options", "channels"),
    [({"epochs": 3}, CAP), ({"variant": "cnn"}, CAP), ({"shipped": False}, CAP), ({}, tuple("abcdefghijklmnop"))],
)
def test_it_trains_anew_if_asked_or_if_the_sites_are_unknown(options, channels):
    with mock.patch.object(FuseNetEncoder, "train", side_effect=InterruptedError), pytest.raises(InterruptedError):
        FuseNetEncoder.fit(noise(4), FuseNetEncoder.Options(**options), replace(CONTEXT, channels=channels))


@pytest.mark.parametrize(("options", "n_epochs"), [({"epochs": 3}, 3), ({}, 100), ({"train": False}, 0)])
def test_training_runs_for_the_epochs_that_were_asked_for(options, n_epochs):
    with mock.patch.object(loop, "fit", side_effect=InterruptedError) as fit, pytest.raises(InterruptedError):
        FuseNetEncoder.train(noise(10), FuseNetEncoder.Options(**options), CONTEXT)
    assert fit.call_args.args[3].epochs == n_epochs


def test_the_recorded_loss_is_the_mean_over_batches():
    task = mock.Mock(step=lambda _epoch, batch: batch.mean(), loss=lambda batch: batch.mean())
    assert loop._train_epoch(task, 0, [np.arange(12.0)], 4, "cpu") == pytest.approx(5.5)
    assert loop._held_out_loss(task, [np.arange(12.0)], 4, "cpu") == pytest.approx(5.5)
