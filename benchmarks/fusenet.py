"""EEGFuseNet against TorchEEG's, which computes it layer by layer."""

import importlib.util

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import alone, peak_megabytes, peer, race, resident_megabytes, versus

BATCH = 128, 32, 384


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


def peer_encoder():
    """The peer's own layers, as far as the code: its forward call would go on to reconstruct the signal."""
    from torch.nn.functional import elu

    net = peer_networks()[0].eval()

    def encode(window):
        first = net.batchNorm2(net.depthwiseconv2(net.batchNorm1(net.conv1(window))))
        second = net.batchNorm3(net.separa2conv4(net.separa1conv3(net.pooling1(elu(first))[0])))
        steps = net.pooling2(elu(second))[0][:, :, 0].transpose(1, 2)
        return net.fc2(net.gru_en(elu(net.fc1(steps)))[0]).flatten(1)

    return encode, net


def fusenet_encode():
    """One second to its code, on both sides."""
    import torch

    from core.models.encoders.fusenet_inference import Inference
    from core.models.networks.fusenet import EEGFuseNet

    (theirs, whole), ours = peer_encoder(), Inference(EEGFuseNet(32, "cnn-rnn-gan").arrays())
    window = np.random.default_rng(0).normal(size=(1, 32, 384)).astype(np.float32)
    tensor = torch.from_numpy(window)[:, None]
    torch.set_num_threads(1)
    with torch.inference_mode(), threadpool_limits(1):
        torch.testing.assert_close(theirs(tensor), whole(tensor)[1])
        return versus(*race(lambda: theirs(tensor), lambda: ours.code(window), 15, (10, 100)))
