"""The training loop: seeded, resumable after any epoch, and stopped by the loss on held-out data."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from core.arrays import Floats
from core.errors import InputError
from core.models.training import Checkpoint, Training
from core.progress import Progress

# Training stops once this many epochs and this many steps have both passed without a better held-out loss.
# Batch norm needs dozens of steps to settle, which is many epochs of little data.
_PATIENCE_EPOCHS = 15
_PATIENCE_STEPS = 100
_SEED_STRIDE = 100_003  # far more than the epochs of a run, so that runs with different seeds share no epoch's seed
_LONGEST_REASON = 160  # characters quoted from torch's own error


class Task(nn.Module):
    """A network that `fit` can train, with its optimisers and its loss.

    A batch is some rows of each of the data's arrays.
    """

    optimisers: Sequence[torch.optim.Optimizer]

    def loss(self, *batch: Tensor) -> Tensor:
        """How badly the network does on a batch. On held-out data, this chooses the best epoch."""
        raise NotImplementedError

    def step(self, epoch: int, *batch: Tensor) -> Tensor:
        """Train on one batch, and return the loss to record."""
        return descend(self.optimisers[0], self.loss(*batch))

    def reconstruct(self, batch: Tensor) -> Tensor:
        """The network's version of its input, for those networks that offer one."""
        raise NotImplementedError

    def reconstructed(self, batch: Floats) -> Floats:
        """Call `reconstruct` on a NumPy array, without gradients."""
        with torch.no_grad():
            return self.reconstruct(torch.from_numpy(batch)).numpy()

    def arrays(self) -> dict[str, Floats]:
        """A copy of the parameters and running statistics by name, which can be stored and used without torch."""
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        """Put the network back into a state that `arrays` gave."""
        self.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})


def descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> Tensor:
    """Take one step down the loss, and return the loss. Only this optimiser's parameters get a gradient."""
    parameters = [parameter for group in optimiser.param_groups for parameter in group["params"]]
    optimiser.zero_grad()
    torch.autograd.backward(loss, inputs=parameters)
    optimiser.step()
    return loss.detach()


@dataclass(frozen=True)
class Schedule:
    """How long a network is trained, and in what portions."""

    name: str  # shown with the progress
    epochs: int  # at most
    batch: int  # rows in a step, at most


def usable_device(name: str) -> torch.device:
    """The torch device of this name, after a trial computation on it. Raises InputError if that fails."""
    try:
        device = torch.device(name)
        torch.fft.rfft(torch.ones(2, device=device)).cpu()
    except (RuntimeError, AssertionError, ImportError, NotImplementedError) as error:
        reason = str(error).splitlines()[0][:_LONGEST_REASON]
        raise InputError(
            f'--device "{name}" cannot be used: {reason}. Use cpu, or install torch for that device.'
        ) from None
    return device


def fit(
    make: Callable[[], Task],
    data: Sequence[Floats],
    held_out: Sequence[Floats],
    schedule: Schedule,
    training: Training,
    progress: Progress,
) -> tuple[Task, Checkpoint]:
    """Train the network that `make` builds, until the schedule ends or the held-out loss stops falling.

    `data` and `held_out` each hold one array for each argument of the network's loss, with a row an example.
    Returns the network of the best epoch, ready for use on the CPU, and the course of training.
    """
    device = usable_device(training.device)
    steps_per_epoch = math.ceil(len(data[0]) / schedule.batch)
    patience = max(_PATIENCE_EPOCHS, _PATIENCE_STEPS / steps_per_epoch)

    with torch.random.fork_rng(devices=[]):  # leaves the caller's random state as it was
        torch.manual_seed(training.seed)
        task = make().to(device)
        state = training.resume
        if state:
            _resume(task, state)
        else:
            untrained_loss = _held_out_loss(task, held_out, schedule.batch, device)
            state = Checkpoint(task.arrays(), {}, task.arrays(), losses=(), held_out=(untrained_loss,))

        for epoch in range(len(state.losses), schedule.epochs):
            epochs_since_best = epoch - np.nanargmin(state.held_out)
            if epochs_since_best >= patience:
                break
            progress(schedule.name, epoch, schedule.epochs)
            torch.manual_seed(training.seed * _SEED_STRIDE + epoch + 1)  # so a resumed run is the unbroken one
            loss = _train_epoch(task, epoch, data, schedule.batch, device)
            held_out_loss = _held_out_loss(task, held_out, schedule.batch, device)
            state = _next_checkpoint(state, task, loss, held_out_loss)
            if training.save:
                training.save(state)

    progress(schedule.name, schedule.epochs, schedule.epochs)
    task.restore(state.best)
    return task.cpu().eval(), state


def _batches(arrays: Sequence[Floats], order: Tensor, batch_size: int, device: torch.device) -> Iterator[list[Tensor]]:
    """The rows in this order, in batches of equal size: a tiny last one would jolt the weights."""
    n_batches = math.ceil(len(order) / batch_size)
    for rows in order.tensor_split(n_batches):
        yield [torch.from_numpy(array[rows.numpy()]).to(device) for array in arrays]


def _train_epoch(task: Task, epoch: int, data: Sequence[Floats], batch_size: int, device: torch.device) -> float:
    """Train on every row once, in random order, and return the mean loss."""
    task.train()
    order = torch.randperm(len(data[0]))
    losses = [float(task.step(epoch, *batch)) for batch in _batches(data, order, batch_size, device)]
    return float(np.mean(losses))


def _held_out_loss(task: Task, held_out: Sequence[Floats], batch_size: int, device: torch.device) -> float:
    task.eval()
    order = torch.arange(len(held_out[0]))
    with torch.no_grad():
        losses = [float(task.loss(*batch)) for batch in _batches(held_out, order, batch_size, device)]
    return float(np.mean(losses))


def _next_checkpoint(previous: Checkpoint, task: Task, loss: float, held_out_loss: float) -> Checkpoint:
    """Record one more epoch, whose parameters become the best if its held-out loss is the lowest yet."""
    current = task.arrays()
    improved = held_out_loss < np.nanmin(previous.held_out)
    return Checkpoint(
        current=current,
        optimiser=_optimiser_arrays(task),
        best=current if improved else previous.best,
        losses=(*previous.losses, loss),
        held_out=(*previous.held_out, held_out_loss),
    )


def _optimiser_arrays(task: Task) -> dict[str, Floats]:
    """A copy of the optimisers' running moments, named by optimiser, parameter and moment, as in `0.3.exp_avg`."""
    return {
        f"{optimiser_index}.{parameter_index}.{moment}": value.cpu().numpy().copy()
        for optimiser_index, optimiser in enumerate(task.optimisers)
        for parameter_index, moments in optimiser.state_dict()["state"].items()
        for moment, value in moments.items()
    }


def _resume(task: Task, checkpoint: Checkpoint) -> None:
    """Put the network and its optimisers back as they were after the checkpoint's last epoch."""
    task.restore(checkpoint.current)
    states: list[dict[int, dict[str, Tensor]]] = [{} for _ in task.optimisers]
    for name, value in checkpoint.optimiser.items():
        optimiser_index, parameter_index, moment = name.split(".")
        moments = states[int(optimiser_index)].setdefault(int(parameter_index), {})
        moments[moment] = torch.tensor(value)
    for optimiser, state in zip(task.optimisers, states, strict=True):
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
