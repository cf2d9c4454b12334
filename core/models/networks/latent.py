"""The autoencoder, variational autoencoder and restricted Boltzmann machine of Li 2020, on single time samples."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from core.models.networks.loop import Task

_HIDDEN = 128  # of the variational autoencoder


class Autoencoder(Task):
    """One hidden layer. Lan 2017's is the linear one."""

    def __init__(
        self, n_inputs: int, n_factors: int, activation: type[nn.Module] = nn.Tanh, rate: float = 3e-3
    ) -> None:
        super().__init__()
        self.code, self.activation, self.output = (
            nn.Linear(n_inputs, n_factors),
            activation(),
            nn.Linear(n_factors, n_inputs),
        )
        self.optimisers = [torch.optim.Adam(self.parameters(), rate)]

    def loss(self, *batch: Tensor) -> Tensor:
        return functional.mse_loss(self.output(self.activation(self.code(batch[0]))), batch[0])


class Boltzmann(Autoencoder):
    """Gaussian visible units, binary hidden ones. Contrastive divergence first; then it is unrolled and fine-tuned."""

    def __init__(self, n_inputs: int, n_factors: int, pretraining_epochs: int) -> None:
        super().__init__(n_inputs, n_factors, nn.Sigmoid, 1e-2)
        self._pretraining_epochs = pretraining_epochs

    def step(self, epoch: int, *batch: Tensor) -> Tensor:
        if epoch >= self._pretraining_epochs:
            return super().step(epoch, *batch)
        with torch.no_grad():
            seen, weight, rate = batch[0], self.code.weight, 0.02
            hidden = torch.sigmoid(self.code(seen))
            dreamt = torch.bernoulli(hidden) @ weight + self.output.bias
            dreamt_hidden = torch.sigmoid(self.code(dreamt))
            weight += rate * (hidden.T @ seen - dreamt_hidden.T @ dreamt) / len(seen)
            self.code.bias.add_(rate * (hidden - dreamt_hidden).mean(0))
            self.output.bias.add_(rate * (seen - dreamt).mean(0))
            self.output.weight.copy_(weight.T)
            return self.loss(*batch)


class Variational(Task):
    """The factors are the posterior's mean. The KL term has a weight of 1."""

    def __init__(self, n_inputs: int, n_factors: int) -> None:
        super().__init__()
        self.entry, self.code, self.spread = (
            nn.Linear(n_inputs, _HIDDEN),
            nn.Linear(_HIDDEN, n_factors),
            nn.Linear(_HIDDEN, n_factors),
        )
        self.expansion, self.output = nn.Linear(n_factors, _HIDDEN), nn.Linear(_HIDDEN, n_inputs)
        self.optimisers = [torch.optim.RMSprop(self.parameters(), 1e-3, alpha=0.9)]

    def loss(self, *batch: Tensor) -> Tensor:
        hidden = functional.relu(self.entry(batch[0]))
        mean, log_variance = self.code(hidden), self.spread(hidden).clamp(-12, 6)
        factors = mean + torch.randn_like(mean) * (log_variance / 2).exp() if self.training else mean
        error = (self.output(functional.relu(self.expansion(factors))) - batch[0]).square().sum(1)
        divergence = (mean.square() + log_variance.exp() - 1 - log_variance).sum(1) / 2
        loss: Tensor = (error + divergence).mean() / batch[0].shape[1]
        return loss
