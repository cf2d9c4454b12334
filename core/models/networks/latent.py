"""The networks of Li 2020: its two autoencoders and restricted Boltzmann machine, and its sequence classifier.

A batch is (batch, n_inputs). `core.models.comparisons.latent` runs the trained layers in NumPy, and finds them by name.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from core.models.networks.loop import Task

_VAE_HIDDEN_UNITS = 128  # as in the authors' network
_LOG_VARIANCE_LIMITS = (-12, 6)  # keep the posterior's variance from vanishing or overflowing
_RBM_PRETRAINING_RATE = 0.02  # the learning rate of contrastive divergence
_RBM_FINE_TUNING_RATE = 1e-2  # and of Adam after it

_LSTM_UNITS = 200
_HIDDEN_UNITS = 100
_DROPOUT = 0.25


class Autoencoder(Task):
    """Learns factors by reconstructing its input through one hidden layer.

    `rate` is the learning rate. With `nn.Identity` as the activation, this is the linear autoencoder of Lan 2017.
    """

    def __init__(
        self, n_inputs: int, n_factors: int, activation: type[nn.Module] = nn.Tanh, rate: float = 3e-3
    ) -> None:
        super().__init__()
        self.code = nn.Linear(n_inputs, n_factors)
        self.activation = activation()
        self.output = nn.Linear(n_factors, n_inputs)
        self.optimisers = [torch.optim.Adam(self.parameters(), rate)]

    def loss(self, *batch: Tensor) -> Tensor:
        """The mean squared error of the reconstruction."""
        samples = batch[0]
        factors = self.activation(self.code(samples))
        return functional.mse_loss(self.output(factors), samples)


class Boltzmann(Autoencoder):
    """A restricted Boltzmann machine with Gaussian visible units and binary hidden ones.

    It is trained by contrastive divergence first; then it is unrolled into an autoencoder and fine-tuned.
    """

    def __init__(self, n_inputs: int, n_factors: int, pretraining_epochs: int) -> None:
        super().__init__(n_inputs, n_factors, nn.Sigmoid, _RBM_FINE_TUNING_RATE)
        self._pretraining_epochs = pretraining_epochs

    def step(self, epoch: int, *batch: Tensor) -> Tensor:
        """Train on one batch, in the way that this epoch calls for, and return the reconstruction error."""
        if epoch >= self._pretraining_epochs:
            return super().step(epoch, *batch)
        with torch.no_grad():
            self._contrastive_divergence(batch[0])
            return self.loss(*batch)

    def _contrastive_divergence(self, visible: Tensor) -> None:
        """Move the parameters toward the data's statistics, and away from the model's own after one Gibbs step."""
        weight = self.code.weight  # (n_factors, n_inputs)
        hidden = torch.sigmoid(self.code(visible))
        model_visible = torch.bernoulli(hidden) @ weight + self.output.bias
        model_hidden = torch.sigmoid(self.code(model_visible))

        rate = _RBM_PRETRAINING_RATE
        weight += rate * (hidden.T @ visible - model_hidden.T @ model_visible) / len(visible)
        self.code.bias.add_(rate * (hidden - model_hidden).mean(0))
        self.output.bias.add_(rate * (visible - model_visible).mean(0))
        self.output.weight.copy_(weight.T)  # the two layers share their weights until fine-tuning


class Variational(Task):
    """A variational autoencoder, whose factors are the mean of a Gaussian posterior."""

    def __init__(self, n_inputs: int, n_factors: int) -> None:
        super().__init__()
        self.entry = nn.Linear(n_inputs, _VAE_HIDDEN_UNITS)
        self.code = nn.Linear(_VAE_HIDDEN_UNITS, n_factors)  # the posterior's mean
        self.spread = nn.Linear(_VAE_HIDDEN_UNITS, n_factors)  # its log variance
        self.expansion = nn.Linear(n_factors, _VAE_HIDDEN_UNITS)
        self.output = nn.Linear(_VAE_HIDDEN_UNITS, n_inputs)
        self.optimisers = [torch.optim.RMSprop(self.parameters(), lr=1e-3, alpha=0.9)]

    def loss(self, *batch: Tensor) -> Tensor:
        """The squared error plus the KL divergence from a unit Gaussian, with a weight of 1, for each input."""
        samples = batch[0]
        hidden = functional.relu(self.entry(samples))
        mean = self.code(hidden)
        log_variance = self.spread(hidden).clamp(*_LOG_VARIANCE_LIMITS)
        factors = mean
        if self.training:
            deviation = (log_variance / 2).exp()
            factors = mean + torch.randn_like(mean) * deviation

        reconstruction = self.output(functional.relu(self.expansion(factors)))
        error = (reconstruction - samples).square().sum(1)
        divergence = (mean.square() + log_variance.exp() - 1 - log_variance).sum(1) / 2
        loss: Tensor = (error + divergence).mean() / samples.shape[1]
        return loss


class Classifier(Task):
    """Tells a high rating from a low one by a sequence of latent factors.

    A batch is sequences (batch, n_steps, n_factors), classes and weights. One logit stands for a two-way softmax.
    """

    def __init__(self, n_factors: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_factors, _LSTM_UNITS, batch_first=True)
        self.hidden = nn.Linear(_LSTM_UNITS, _HIDDEN_UNITS)
        self.output = nn.Linear(_HIDDEN_UNITS, 1)
        self.dropout = nn.Dropout(_DROPOUT)
        self.optimisers = [torch.optim.RMSprop(self.parameters(), lr=1e-3, alpha=0.9)]

    def forward(self, sequences: Tensor) -> Tensor:
        """The log-odds of a high rating, (batch,), from the LSTM's state after the last step."""
        states, _ = self.lstm(sequences)
        last_state = states[:, -1]
        hidden = functional.relu(self.hidden(self.dropout(last_state)))
        logits: Tensor = self.output(self.dropout(hidden))
        return logits[:, 0]

    def loss(self, *batch: Tensor) -> Tensor:
        """The cross-entropy, with each sequence counted by its weight."""
        sequences, classes, weights = batch
        return functional.binary_cross_entropy_with_logits(self(sequences), classes, weights)
