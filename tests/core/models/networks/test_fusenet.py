import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

from core.models.encoders import Context
from core.models.encoders import fusenet as encoder
from core.models.encoders.fusenet import Inference
from core.models.networks import loop
from core.models.networks.folding import Segments
from core.models.networks.fusenet import EEGFuseNet
from core.models.training import Training, held_out_split
from core.progress import silent
from tests.core.models.networks.plain import Plain


def network(n_channels=32, variant="cnn-rnn-gan"):
    """With every parameter and statistic away from its starting value, negative gains included."""
    torch.manual_seed(0)
    net = EEGFuseNet(n_channels, variant)
    with torch.no_grad():
        for name, value in net.state_dict().items():
            if "running_var" in name:
                value.uniform_(0.5, 2)
            elif name.endswith(("bias", "running_mean")):
                value.normal_(0, 0.3)
            elif "norm.weight" in name:
                value.uniform_(0.5, 1.5).mul_(torch.randn_like(value).sign())
    return net


def test_parameter_counts_are_the_papers():
    net = network()
    assert [sum(p.numel() for p in part.parameters()) for part in (net.generator, net.discriminator)] == [53_441, 6_761]


def test_layer_shapes_are_those_of_the_papers_tables():
    down = [(16, 32, 384), (32, 1, 384), (32, 1, 96), (16, 1, 96), (16, 1, 12)]
    up = [(16, 1, 12), (32, 1, 96), (32, 1, 384), (16, 32, 384), (1, 32, 384)]
    for variant, middle in (("cnn", [(64,)]), ("cnn-rnn", [(12, 32), (12, 16), (12, 32)])):
        (plain := Plain()).generator(network(32, variant).generator, torch.randn(1, 32, 384))
        assert plain.shapes == down + middle + up
    (plain := Plain()).discriminator(network().discriminator, torch.randn(1, 32, 384))
    assert plain.shapes == [(8, 32, 384), (16, 1, 384), (16, 1, 96), (8, 1, 96), (8, 1, 12), (1,)]
    assert [network(4, variant).discriminator is not None for variant in encoder.VARIANTS] == [True, False, True, False]


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize(("n_channels", "variant"), [(32, "cnn-rnn-gan"), (5, "cnn-gan")])
def test_folded_equals_plain_in_outputs_gradients_and_running_statistics(n_channels, variant, training):
    folded = network(n_channels, variant).train(training)
    plain, results = copy.deepcopy(folded), []
    samples = torch.randn(3, n_channels, 384) + 0.3
    for net in (folded, plain):
        signal = samples.clone().requires_grad_()
        torch.manual_seed(1)  # the same dropout
        if net is folded:
            fake, code = net.generator(Segments(signal))
            verdict = net.discriminator(Segments(fake))
        else:
            fake, code = Plain().generator(net.generator, signal)
            verdict = Plain().discriminator(net.discriminator, fake)
        (((fake - signal) ** 2).mean() + verdict.mean()).backward()
        gradients = {f"gradient of {name}": parameter.grad for name, parameter in net.named_parameters()}
        results.append(
            {"fake": fake, "code": code, "verdict": verdict, "input": signal.grad * signal.numel() ** 0.5}
            | gradients
            | dict(net.named_buffers())
        )
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("variant", ["cnn-rnn", "cnn"])
def test_inference_gives_the_code_of_the_plain_layers(variant):
    net, signal = network(7, variant).eval(), torch.randn(3, 7, 384)
    np.testing.assert_allclose(
        Inference(net.arrays()).code(signal.numpy()), Plain().generator(net.generator, signal)[1].detach(), atol=1e-4
    )


def test_upsampling_keeps_a_tone():
    slow, fast = (np.cos(2 * np.pi * 20 * (np.arange(2 * rate) + 0.5) / rate) for rate in (128, 384))
    np.testing.assert_allclose(encoder.upsample(slow), fast, atol=1e-9)


def test_whole_stretches_are_held_out():
    stretch = np.repeat(np.arange(13), 5)
    used, held = held_out_split(stretch, 65)
    assert (set(stretch[held]), set(stretch[used]) & set(stretch[held])) == ({0, 6, 12}, set())
    used, held = held_out_split(None, 30)
    assert np.flatnonzero(held).min() - np.flatnonzero(used).max() == 2  # windows overlap by half


def test_a_resumed_run_is_the_unbroken_run_and_the_best_epoch_is_kept():
    data, saved = np.random.default_rng(0).normal(size=(12, 3, 400)).astype(np.float32), []

    def run(epochs, training):
        return loop.fit(
            lambda: EEGFuseNet(3, "cnn-rnn-gan"), [data[:8]], [data[8:]], loop.Schedule("", epochs, 4), training, silent
        )

    net, whole = run(4, Training(seed=5, save=saved.append))
    _, resumed = run(4, Training(seed=5, resume=saved[1]))
    assert resumed.held_out == whole.held_out != run(4, Training(seed=6))[1].held_out
    assert net.loss(torch.from_numpy(data[8:])).item() == pytest.approx(min(whole.held_out))


def test_pooling_over_time_ignores_phase_and_the_flat_code_does_not():
    def tones(phases, gains):
        waves = np.sin(2 * np.pi * 6 * np.arange(256) / 128 + np.array(phases)[:, None, None])
        return (np.array(gains)[:, None, None] * waves * [[1], [-2], [0.5]]).astype(np.float32)

    ratios = {}
    for summary in ("flat", "layers"):
        fitted = encoder.FuseNetEncoder.fit(
            tones(range(12), [1] * 12),
            encoder.FuseNetEncoder.Options(summary=summary, train=False),
            Context(("a", "b", "c")),
        )
        base, shifted, stronger = replace(fitted, scaler=None).encode(tones([0, np.pi, 0], [1, 1, 2]))
        ratios[summary] = np.linalg.norm(shifted - base) / np.linalg.norm(stronger - base)
    assert ratios["layers"] < 0.5 * ratios["flat"]
