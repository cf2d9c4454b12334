"""The sequence classifier of Li 2020: 200 LSTM units, 100 rectified ones, and dropout before the last two layers."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from core.models.networks.loop import Task


class Classifier(Task):
    """A batch is sequences (batch, n_steps, n_factors), classes and weights. One logit stands for a two-way softmax."""

    def __init__(self, n_factors: int) -> None:
        super().__init__()
        self.lstm, self.hidden, self.output = (
            nn.LSTM(n_factors, 200, batch_first=True),
            nn.Linear(200, 100),
            nn.Linear(100, 1),
        )
        self.dropout = nn.Dropout(0.25)
        self.optimisers = [torch.optim.RMSprop(self.parameters(), 1e-3, alpha=0.9)]

    def forward(self, sequences: Tensor) -> Tensor:
        last = self.lstm(sequences)[0][:, -1]
        logits: Tensor = self.output(self.dropout(functional.relu(self.hidden(self.dropout(last)))))[:, 0]
        return logits

    def loss(self, *batch: Tensor) -> Tensor:
        sequences, classes, weights = batch
        return functional.binary_cross_entropy_with_logits(self(sequences), classes, weights)
