"""An LSTM's loop over time for training on a CPU, compiled by Numba.

A layer this small spends its time between oneDNN's steps. Here the batch is the innermost axis, so that each step is a
few vector operations. A step's *state* is the output before it, its input and a 1, so that one product gives its gates.
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn

_ONE = np.float32(1)
_HALF = np.float32(0.5)
_SATURATED = np.float32(7.6)
# Lambert's continued fraction for tanh to 11 terms, as two polynomials in x². It is within 1e-6, and can be vectorised.
_ABOVE = tuple(np.float32(each / 13749310575) for each in (1, 2145, 675675, 64324260, 1964187225, 13749310575))
_BELOW = tuple(np.float32(each / 13749310575) for each in (66, 45045, 7567560, 413513100, 6547290750, 13749310575))
_compiled: Any = numba.njit(cache=True, fastmath={"contract", "nsz", "arcp"}, error_model="numpy", nogil=True)


def outputs_of(layer: nn.LSTM, x: Tensor) -> Tensor:
    """`x` (batch, channels, time) through a single `layer`, to (time, units, batch)."""
    inputs, recurrent, *biases = layer.parameters()
    return _Recurrence.apply(x, torch.cat([recurrent, inputs, (biases[0] + biases[1])[:, None]], 1))


def compile_now() -> None:
    """So that forked workers need not."""
    gates, weights, states = (np.zeros(shape, np.float32) for shape in ((1, 4, 1), (4, 3), (2, 3, 1)))
    cells = np.zeros((2, 1, 1), np.float32)
    _begin(np.zeros((1, 1, 1), np.float32), states, cells)
    _forward(weights, states, gates, cells)
    _backward(cells[1:], weights.T.copy(), states, gates, cells, np.zeros((0, 1, 1), np.float32))


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, weights: Tensor) -> Tensor:
        batch, _, n_times = x.shape
        units = len(weights) // 4
        states = x.new_empty(n_times + 1, weights.shape[1], batch)
        cells = x.new_empty(n_times + 1, units, batch)
        _begin(x.detach().contiguous().numpy(), states.numpy(), cells.numpy())
        gates = x.new_empty(n_times, 4 * units, batch)
        _forward(weights.detach().numpy(), states.numpy(), gates.numpy(), cells.numpy())
        context.save_for_backward(weights, states, gates, cells)
        return states[1:, :units]

    @staticmethod
    def backward(context: Any, *given: Tensor) -> tuple[Tensor | None, Tensor]:
        weights, *kept = (each.detach() for each in context.saved_tensors)
        n_times, units, batch = given[0].shape
        wanted = context.needs_input_grad[0]
        of_inputs = weights.new_empty(n_times * wanted, weights.shape[1] - units - 1, batch)
        arrays = (each.contiguous().numpy() for each in (given[0], weights.T, *kept, of_inputs))
        of_weights = torch.from_numpy(_backward(*arrays))
        return of_inputs.permute(2, 1, 0) if wanted else None, of_weights


@_compiled
def _tanh(x: Any) -> Any:
    x = _SATURATED if x > _SATURATED else -_SATURATED if x < -_SATURATED else x
    s = x * x
    a = _ABOVE
    b = _BELOW
    above = ((((a[0] * s + a[1]) * s + a[2]) * s + a[3]) * s + a[4]) * s + a[5]
    return x * above / (((((b[0] * s + b[1]) * s + b[2]) * s + b[3]) * s + b[4]) * s + b[5])


@_compiled
def _begin(x: np.ndarray, states: np.ndarray, cells: np.ndarray) -> None:
    """Puts `x` (batch, channels, time) and the ones into `states`, and starts the outputs and the `cells` at 0."""
    units = cells.shape[1]
    states[0, :units] = 0
    states[:, -1] = 1
    cells[0] = 0
    for channel in range(x.shape[1]):
        for t in range(x.shape[2]):
            row = states[t, units + channel]
            for window in range(len(x)):
                row[window] = x[window, channel, t]


@_compiled
def _forward(weights: np.ndarray, states: np.ndarray, gates: np.ndarray, cells: np.ndarray) -> None:
    """Fills in the outputs in `states`, the `cells`, and the activations of the `gates`, in torch's order."""
    size = cells[0].size
    for t in range(len(gates)):
        now = np.dot(weights, states[t], gates[t]).reshape(4, size)
        for row in range(4):
            own = now[row]
            scale, shift = (_ONE, _ONE - _ONE) if row == 2 else (_HALF, _HALF)  # a sigmoid is a shifted tanh
            for at in range(size):
                own[at] = shift + scale * _tanh(scale * own[at])
        enter = now[0]
        keep = now[1]
        new = now[2]
        show = now[3]
        before = cells[t].reshape(size)
        cell = cells[t + 1].reshape(size)
        output = states[t + 1].reshape(-1)
        for at in range(size):
            cell[at] = keep[at] * before[at] + enter[at] * new[at]
        for at in range(size):
            output[at] = show[at] * _tanh(cell[at])


@_compiled
def _backward(
    given: np.ndarray,
    transposed: np.ndarray,
    states: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
    of_inputs: np.ndarray,
) -> np.ndarray:
    """Carry the loss's gradients `given` for the outputs back to those for the weights, which come `transposed`.

    Those for the inputs go into `of_inputs`, unless that is empty.
    """
    units = given.shape[1]
    size = given[0].size
    gradients = np.empty_like(gates[0])
    of_state = np.zeros_like(states[0])
    of_cell = np.zeros(size, np.float32)
    total = np.zeros((len(gradients), len(transposed)), np.float32)
    share = np.empty_like(total)
    out = gradients.reshape(4, size)
    later = of_state.reshape(-1)
    first = out[0]
    second = out[1]
    third = out[2]
    last = out[3]
    rows = len(transposed) if len(of_inputs) else units
    for t in range(len(gates) - 1, -1, -1):
        now = gates[t].reshape(4, size)
        direct = given[t].reshape(size)
        enter = now[0]
        keep = now[1]
        new = now[2]
        show = now[3]
        before = cells[t].reshape(size)
        cell = cells[t + 1].reshape(size)
        for at in range(size):
            shown = _tanh(cell[at])
            gradient = (direct[at] + later[at]) * show[at]
            last[at] = gradient * shown * (_ONE - show[at])
            of_cell[at] += gradient * (_ONE - shown * shown)
        for at in range(size):
            first[at] = of_cell[at] * new[at] * enter[at] * (_ONE - enter[at])
        for at in range(size):
            third[at] = of_cell[at] * enter[at] * (_ONE - new[at] * new[at])
        for at in range(size):
            second[at] = of_cell[at] * before[at] * keep[at] * (_ONE - keep[at])
            of_cell[at] *= keep[at]
        np.dot(transposed[:rows], gradients, of_state[:rows])
        total += np.dot(gradients, states[t].T, share)
        if len(of_inputs):
            of_inputs[t] = of_state[units:-1]
    return total
