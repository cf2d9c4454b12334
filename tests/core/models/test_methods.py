"""Each of the papers' methods finds a truth planted in noise, and nothing in shuffled ratings."""

from functools import cache
from unittest import mock

import numpy as np
import pytest
import torch
from scipy.signal import periodogram

from core.errors import InputError
from core.models.comparisons.icon import upper_cluster
from core.models.comparisons.latent import Factors, Lstm
from core.models.comparisons.periodogram import HERTZ, periodograms
from core.models.decoders.hypergraph import GraphLaplacian
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context
from core.models.encoding import Encoding
from core.models.networks import loop
from core.models.networks.latent import Classifier
from core.models.settings import Settings

N_TRIALS, SIZE, N_KNOWN = 64, 4, 24
HIGH = np.arange(N_TRIALS) % 2 == 1
TRIAL = np.repeat(np.arange(N_TRIALS), SIZE)
CONTEXT = Context(tuple("abcdefgh"), stretch=TRIAL[: N_KNOWN * SIZE])
MIXING = np.random.default_rng(1).normal(size=(8, 4))


def planted(kind):
    rng, high = np.random.default_rng(0), HIGH[TRIAL, None, None]
    noise = rng.normal(size=(len(TRIAL), 8, 256))
    if kind == "sources":  # four sources in eight channels; the first is stronger when high
        return (
            MIXING @ (rng.laplace(size=(len(TRIAL), 4, 256)) * np.where(high & (np.arange(4) == 0)[:, None], 4, 1))
            + 0.1 * noise
        ).astype(np.float32)
    tone = np.sin(2 * np.pi * 17.5 * np.arange(256) / 128 + rng.uniform(0, 7, (len(TRIAL), 8, 1)))
    return (10 * noise + 14 * high * tone * (np.isin(range(8), [2, 5])[:, None] if kind == "channels" else 1)).astype(
        np.float32
    )


@cache
def encoded(kind, encoders):
    windows = planted(kind)
    known = windows[: N_KNOWN * SIZE]
    encoding = Encoding.fit(known, encoders, CONTEXT)
    if encoders == Settings("icon", "svm").encoders:
        encoding = encoding.recentred(known[~HIGH[TRIAL[: len(known)]]])
    encoding = encoding.balanced(encoding.encode(known), centre=True)
    vectors = encoding.encode(windows)
    return EncodedTrials.of(
        vectors[: len(known)], encoding.widths, TRIAL[: len(known)], np.arange(N_KNOWN), encoding.row_width
    ), vectors[len(known) :]


def accuracy(kind, settings, high):
    examples, unknown = encoded(kind, settings.encoders)
    method, options = settings.method
    decoder = method.fit(examples, 2 + 6 * high[:N_KNOWN], options)
    return np.mean((decoder.decode(unknown).scores > 0) == high[TRIAL[N_KNOWN * SIZE :]]), decoder


@pytest.mark.parametrize(
    ("kind", "encoder", "decoder"),
    [
        ("band", "periodogram:log=off", "logistic"),
        ("band", "periodogram:fixed=on:log=off", "logistic"),
        *(("band", "iaf", decoder) for decoder in ("hypergraph", "partition", "graph")),
        ("band", "iaf:kpca=on", "partition"),
        *(("band", "bandpower", decoder) for decoder in ("knn", "kmeans", "l1svm")),
        *(("sources", encoder, "logistic") for encoder in ("ae", "vae", "rbm", "ica", "pca")),
        ("sources", "ica", "lstm:epochs=40"),
        ("sources", "fusenet:epochs=2", "hypergraph"),
        ("channels", "icon", "svm"),
    ],
)
def test_a_planted_truth_is_found_and_shuffled_ratings_give_chance(kind, encoder, decoder):
    settings = Settings(encoder, decoder)
    assert accuracy(kind, settings, HIGH)[0] > 0.8
    assert np.mean(
        [accuracy(kind, settings, np.random.default_rng(seed).permutation(HIGH))[0] for seed in range(3)]
    ) == pytest.approx(0.5, abs=0.12)


def test_the_periodogram_is_scipy_s_and_the_autoencoder_finds_the_narrow_band():
    windows = np.random.default_rng(0).normal(size=(2, 3, 512))
    np.testing.assert_allclose(periodograms(windows), periodogram(windows, 128)[1][..., 4:121])
    (encoder,) = Encoding.fit(planted("band")[:96], Settings("periodogram:log=off:groups=4").encoders, CONTEXT).encoders
    assert encoder.bands.shape == (117, 4)
    assert HERTZ[np.linalg.norm(encoder.bands, axis=1).argmax()] == pytest.approx(17.5, abs=0.5)


@pytest.mark.parametrize("kind", ["ae", "vae", "rbm", "ica", "pca"])
def test_latent_factors_reconstruct_mixed_sources(kind):
    sources = np.random.default_rng(0).laplace(size=(12_000, 4))
    samples = (sources @ MIXING.T / (sources @ MIXING.T).std(axis=0)).astype(np.float32)
    factors, _ = Factors.fit(kind, samples[:10_000], samples[10_000:], 4, 20, CONTEXT)
    assert factors.correlations(samples[10_000:]).mean() > 0.85
    if kind == "ica":
        assert abs(np.corrcoef(sources.T, factors.of(samples).T)[:4, 4:]).max(axis=1).min() > 0.99


def test_the_icon_map_finds_the_active_channels():
    _, decoder = accuracy("channels", Settings("icon", "svm"), HIGH)
    assert np.flatnonzero(decoder.active[:, 5]).tolist() == [2, 5]  # at 16-20 Hz
    assert upper_cluster(np.array([1, 9, 2, 8, 3.0])).tolist() == [False, True, False, True, False]


def test_the_lstm_decodes_as_torch_does():
    network, sequences = Classifier(3).eval(), torch.randn(5, 7, 3)
    np.testing.assert_allclose(
        Lstm(network.arrays(), 1).decode(sequences.flatten(1).numpy()).scores,
        torch.tanh(network(sequences) / 2).detach(),
        atol=1e-6,
    )


def test_the_simple_graph_s_laplacian_by_hand():
    a, b = np.exp(-3 / 4), np.exp(-3 / 2)  # points at 0, 1 and 3; the first two choose each other
    adjacency = np.array([[0, 2 * a, 0], [2 * a, 0, b], [0, b, 0]])
    roots = np.sqrt(adjacency.sum(axis=1))
    np.testing.assert_allclose(
        GraphLaplacian.build([np.array([[0.0], [1], [3]])], np.arange(3), 1).theta(np.eye(3)),
        adjacency / roots / roots[:, None],
    )


@pytest.mark.parametrize(
    ("encoder", "decoder", "reason"),
    [
        ("iaf", "lstm", "sequence of latent factors"),
        ("ae+pca", "lstm", "one sequence"),
        ("icon+iaf", "svm", "by their ratings"),
        ("pca:sequence=on", "svm", "phase"),
        ("iaf", "_icon", "no decoder"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(encoder, decoder, reason):
    with pytest.raises(InputError, match=reason):
        Settings(encoder, decoder)


def test_the_lstm_is_given_sequences_of_unit_spread():
    examples = EncodedTrials.of(40 * planted("band")[:16, 0, :12], (12,), TRIAL[:16], np.arange(4), 3)
    with mock.patch.object(loop, "fit", side_effect=InterruptedError) as fit, pytest.raises(InterruptedError):
        Lstm.fit(examples, 2 + 6 * HIGH[:4], Lstm.Options())
    sequences, _, weights = fit.call_args.args[1]
    assert (sequences.std(), weights.mean()) == pytest.approx((1, 1))
