"""EEGFuseNet against TorchEEG's, which computes it layer by layer."""

import copy
import importlib.util
import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import alone, peak_megabytes, peer, race, resident_megabytes, seconds, versus

BATCH = 128, 32, 384
PEER_LAYERS = {  # the peer's name for each of our layers, as far as the code
    "down.temporal": "conv1",
    "down.temporal_norm": "batchNorm1",
    "down.spatial": "depthwiseconv2",
    "down.spatial_norm": "batchNorm2",
    "down.depthwise": "separa1conv3",
    "down.pointwise": "separa2conv4",
    "down.pointwise_norm": "batchNorm3",
    "middle.entry": "fc1",
    "middle.encoder": "gru_en",
    "middle.code": "fc2",
}


def peer_networks():
    """Only its one file is loaded. Its batch-norm epsilon is 0 by accident, which torch refuses."""
    import torch

    spec = importlib.util.spec_from_file_location(
        "eegfusenet", peer("torcheeg==1.1.3") / "torcheeg/models/gan/eegfusenet.py"
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    networks = module.EEGfuseNet(), module.EFDiscriminator()
    for layer in (layer for network in networks for layer in network.modules()):
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.eps = 1e-5
    return networks


def peer_step():
    """The same step as ours: one pass of the generator, three of the discriminator, and no needless gradient."""
    import torch
    from torch.nn.functional import binary_cross_entropy, mse_loss

    from core.models.networks.loop import descend

    generator, judge = peer_networks()
    optimisers = torch.optim.Adam(generator.parameters(), 1e-3), torch.optim.Adam(judge.parameters(), 2e-4)
    real, yes = torch.randn(BATCH)[:, None], torch.ones(BATCH[0], 1)

    def step():
        fake = generator(real)[0]
        descend(
            optimisers[1], binary_cross_entropy(judge(real), yes) + binary_cross_entropy(judge(fake.detach()), 1 - yes)
        )
        descend(optimisers[0], 100 * mse_loss(fake, real) + binary_cross_entropy(judge(fake), yes))

    return step


def our_step():
    import torch

    from core.models.networks.fusenet import EEGFuseNet

    network, real = EEGFuseNet(32, "cnn-rnn-gan"), torch.randn(BATCH)
    return lambda: network.step(0, real)


def memory(make):
    step = make()
    before = resident_megabytes()
    step(), step()
    return peak_megabytes(), peak_megabytes() - before


def fusenet_train():
    """`memory_ratio` is of what the steps add to an idle process; `process_memory_ratio` counts torch itself too."""
    (their_process, theirs), (our_process, ours) = alone(memory, peer_step), alone(memory, our_step)
    sizes = {
        "memory_ratio": theirs / ours,
        "peer_mb": theirs,
        "our_mb": ours,
        "process_memory_ratio": their_process / our_process,
    }
    return versus(*race(peer_step(), our_step(), 3, (1, 8))) | sizes


def peer_layers(parameters):
    """The peer's own layers with our weights, as far as the code: its forward call would go on to reconstruct."""
    import torch
    from torch.nn.functional import elu

    class Layers(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.net = peer_networks()[0]

        def forward(self, segments):
            net = self.net
            first = net.batchNorm2(net.depthwiseconv2(net.batchNorm1(net.conv1(segments))))
            second = net.batchNorm3(net.separa2conv4(net.separa1conv3(elu(net.pooling1(first)[0]))))
            steps = elu(net.pooling2(second)[0])[:, :, 0].transpose(1, 2)
            code = net.fc2(net.gru_en(elu(net.fc1(steps)))[0])
            return first[:, :, 0].permute(2, 0, 1), second[:, :, 0].permute(2, 0, 1), code.transpose(0, 1)

    layers = Layers().eval().requires_grad_(False)
    state = layers.net.state_dict()
    for name, value in parameters.items():
        layer, _, field = name.removeprefix("generator.").rpartition(".")
        if layer in PEER_LAYERS:
            state[f"{PEER_LAYERS[layer]}.{field}"].copy_(torch.tensor(value))
    return layers


def peer_settings(layers, example):
    """The ways in which torch can run the layers without a compiler: in both memory layouts, plain and frozen."""
    import torch

    for layout in (torch.contiguous_format, torch.channels_last):
        plain = copy.deepcopy(layers).to(memory_format=layout)
        with warnings.catch_warnings(action="ignore"):  # of TorchScript's deprecation, and of the GRU's size checks
            frozen = torch.jit.freeze(torch.jit.trace(plain, example))
            optimised = torch.jit.optimize_for_inference(torch.jit.trace(plain, example))
        yield from (plain, frozen, optimised)


def with_network(encoder, layers):
    """The encoder with torch's layers in place of its network, and all else the same."""
    import torch

    def run(segments):
        with torch.inference_mode():
            return [output.numpy() for output in layers(torch.from_numpy(segments)[:, None])]

    changed = replace(encoder)
    vars(changed)["network"] = SimpleNamespace(layers=run)
    return changed


def fusenet_encode():
    """A 2 s window to the vector that a decoder gets, with the shipped weights and the default summary.

    The peer has no such summary, so it is given our code for that, and only the network differs. It runs in the
    quickest of its settings. `network_ratio` is of the network alone.
    """
    import torch

    from core.models.encoders.fusenet import FuseNetEncoder, seconds_of, upsample
    from core.signal.montage import CAPS
    from monitor.storage.weights_file import encoder_context

    windows = np.random.default_rng(0).normal(0, 10, (100, 32, 256)).astype(np.float32)
    ours = FuseNetEncoder.fit(windows, FuseNetEncoder.Options(), encoder_context(CAPS["biosemi32"]))
    window = windows[:1]
    (segments,) = seconds_of(upsample(window * ours.gains))
    torch.set_num_threads(1)
    with threadpool_limits(1):
        settings = peer_settings(peer_layers(ours.parameters), torch.from_numpy(segments)[:, None])
        peers = [with_network(ours, layers) for layers in settings]
        for each in peers:
            np.testing.assert_allclose(each.encode(window), ours.encode(window), atol=1e-3)
        theirs = min(peers, key=lambda each: min(seconds(partial(each.encode, window)) for _ in range(20)))
        whole = race(lambda: theirs.encode(window), lambda: ours.encode(window), 15, (10, 20))
        network = race(lambda: theirs.network.layers(segments), lambda: ours.network.layers(segments), 15, (10, 100))
    return versus(*whole) | {"network_ratio": network[0] / network[1], "our_network_ms": network[1] * 1e3}
