"""The training loop: seeded, resumable after any epoch, and stopped by the loss on held-out data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from core.arrays import Floats
from core.errors import InputError
from core.models.training import Checkpoint, Training
from core.progress import Progress

# Without a better held-out loss. Batch norm needs dozens of steps to settle, which is many epochs of little data.
_PATIENCE_EPOCHS, _PATIENCE_STEPS = 15, 100


class Task(nn.Module):
    """A network with its optimisers and its loss. A batch is some rows of each of the data's arrays."""

    optimisers: Sequence[torch.optim.Optimizer]

    def loss(self, *batch: Tensor) -> Tensor:
        raise NotImplementedError

    def step(self, epoch: int, *batch: Tensor) -> Tensor:
        return descend(self.optimisers[0], self.loss(*batch))

    def reconstruct(self, batch: Tensor) -> Tensor:
        raise NotImplementedError

    def reconstructed(self, batch: Floats) -> Floats:
        with torch.no_grad():
            return self.reconstruct(torch.from_numpy(batch)).numpy()

    def arrays(self) -> dict[str, Floats]:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})


def descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> Tensor:
    """One step, on this optimiser's parameters alone."""
    optimiser.zero_grad()
    torch.autograd.backward(
        loss, inputs=[parameter for group in optimiser.param_groups for parameter in group["params"]]
    )
    optimiser.step()
    return loss.detach()


@dataclass(frozen=True)
class Schedule:
    name: str
    epochs: int
    batch: int


def usable_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.fft.rfft(torch.ones(2, device=device)).cpu()
    except (RuntimeError, AssertionError, ImportError, NotImplementedError) as error:
        raise InputError(
            f'--device "{name}" cannot be used: {str(error).splitlines()[0][:160]}. '
            "Use cpu, or install torch for that device."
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
    """The network of the best epoch, ready for use on the CPU, and the course of training."""
    device = usable_device(training.device)
    patience = max(_PATIENCE_EPOCHS, _PATIENCE_STEPS / -(-len(data[0]) // schedule.batch))

    def batches(arrays: Sequence[Floats], order: Tensor) -> Iterator[list[Tensor]]:
        for rows in order.tensor_split(-(-len(order) // schedule.batch)):  # of equal size: a tiny last one would jolt
            yield [torch.from_numpy(array[rows.numpy()]).to(device) for array in arrays]

    def tested() -> float:
        task.eval()
        with torch.no_grad():
            return float(
                np.mean([float(task.loss(*batch)) for batch in batches(held_out, torch.arange(len(held_out[0])))])
            )

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(training.seed)
        task = make().to(device)
        if state := training.resume:
            _resume(task, state)
        else:
            state = Checkpoint(task.arrays(), {}, task.arrays(), (), (tested(),))
        while (epoch := len(state.losses)) < schedule.epochs and epoch - np.nanargmin(state.held_out) < patience:
            progress(schedule.name, epoch, schedule.epochs)
            torch.manual_seed(training.seed * 100_003 + epoch + 1)  # so a resumed run is the unbroken one
            task.train()
            loss = float(
                np.mean([float(task.step(epoch, *batch)) for batch in batches(data, torch.randperm(len(data[0])))])
            )
            score, current = tested(), task.arrays()
            best = current if score < np.nanmin(state.held_out) else state.best
            state = Checkpoint(current, _moments(task), best, (*state.losses, loss), (*state.held_out, score))
            if training.save:
                training.save(state)
    progress(schedule.name, schedule.epochs, schedule.epochs)
    task.restore(state.best)
    return task.cpu().eval(), state


def _moments(task: Task) -> dict[str, Floats]:
    return {
        f"{number}.{index}.{key}": value.cpu().numpy().copy()
        for number, optimiser in enumerate(task.optimisers)
        for index, moments in optimiser.state_dict()["state"].items()
        for key, value in moments.items()
    }


def _resume(task: Task, checkpoint: Checkpoint) -> None:
    task.restore(checkpoint.current)
    states: list[dict[int, dict[str, Tensor]]] = [{} for _ in task.optimisers]
    for name, value in checkpoint.optimiser.items():
        number, index, key = name.split(".")
        states[int(number)].setdefault(int(index), {})[key] = torch.tensor(value)
    for optimiser, state in zip(task.optimisers, states, strict=True):
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
