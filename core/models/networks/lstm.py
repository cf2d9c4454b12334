"""The sequence classifier of Li 2020: 200 LSTM units, 100 rectified ones, and dropout before the last two layers."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from core.models.networks.loop import Task

_LSTM_UNITS = 200
_HIDDEN_UNITS = 100
_DROPOUT = 0.25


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
