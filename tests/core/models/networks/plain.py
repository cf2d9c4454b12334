"""EEGFuseNet computed layer by layer, as the paper's tables list it. The reference for the folded path."""

from torch.nn import functional

from core.models.networks.fusenet import Dense


class Plain:
    def __init__(self):
        self.shapes = []

    def _seen(self, maps):
        self.shapes.append(tuple(maps.shape[1:]))
        return maps

    def _down(self, net, signal):
        maps = self._seen(net.temporal_norm(net.temporal(signal[:, None])))
        maps = self._seen(functional.elu(net.spatial_norm(net.spatial(maps))))
        maps, fine = functional.max_pool2d(maps, (1, 4), return_indices=True)
        maps = self._seen(net.depthwise(net.dropout(maps.contiguous())))
        maps = self._seen(functional.elu(net.pointwise_norm(net.pointwise(maps))))
        maps, coarse = functional.max_pool2d(maps, (1, 8), return_indices=True)
        return self._seen(maps), fine, coarse

    def generator(self, net, signal):
        maps, fine, coarse = self._down(net.down, signal)
        middle, up = net.middle, net.up
        if isinstance(middle, Dense):
            code = self._seen(middle.code(maps.flatten(1)))
            maps = middle.expansion(code).view(maps.shape)
        else:
            steps = self._seen(middle.encoder(functional.elu(middle.entry(maps[:, :, 0].transpose(1, 2))))[0])
            code = self._seen(middle.code(steps))
            steps = self._seen(middle.decoder(middle.expansion(code))[0])
            maps = functional.elu(middle.exit(steps)).transpose(1, 2)[:, :, None]
        maps = self._seen(up.pointwise(functional.max_unpool2d(self._seen(maps), coarse, (1, 8))))
        maps = functional.elu(up.dropout(up.depthwise_norm(up.depthwise(maps)).contiguous()))
        maps = self._seen(up.spatial_norm(up.spatial(self._seen(functional.max_unpool2d(maps, fine, (1, 4))))))
        return self._seen(up.temporal(maps))[:, 0], code.flatten(1)

    def discriminator(self, net, signal):
        return self._seen(net.verdict(self._down(net.down, signal)[0].flatten(1)))
