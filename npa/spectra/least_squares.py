"""Many small bounded least-squares problems at once."""

from collections.abc import Callable

import torch
from torch import Tensor

# parameters (n, P) -> values (n, F) and their Jacobian (n, P, F)
Model = Callable[[Tensor], tuple[Tensor, Tensor]]

_TOLERANCE = 2e-5
_MAX_STEPS = 60


def levenberg_marquardt(
    model: Model, start: Tensor, target: Tensor, bounds: tuple[Tensor, Tensor], weights: Tensor | None = None
) -> Tensor:
    """Parameters (n, P) within `bounds` that bring `model` closest to `target` (n, F). `weights` are 0 or 1.

    A problem leaves the batch once it has converged, so a slow one costs only its own time.
    """

    def evaluate(params: Tensor, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        values, jacobian = model(params)
        residual = target[rows] - values
        if weights is not None:
            residual = residual * weights[rows]
            jacobian = jacobian * weights[rows].unsqueeze(1)
        return residual.square().sum(-1), (residual.unsqueeze(1) @ jacobian.mT).squeeze(1), jacobian @ jacobian.mT

    result = start.clone()
    rows = torch.arange(len(start), device=start.device)
    params, (low, high) = start, bounds
    cost, gradient, curvature = evaluate(params, rows)
    damping = torch.full_like(cost, 1e-2)
    for _ in range(_MAX_STEPS):
        # A parameter that pushes against its bound sits this step out.
        free = ~(((params <= low) & (gradient < 0)) | ((params >= high) & (gradient > 0)))
        system = curvature * (free.unsqueeze(1) & free.unsqueeze(2))
        diagonal = system.diagonal(dim1=1, dim2=2)
        diagonal += damping.unsqueeze(1) * (diagonal + 1e-3 * diagonal.mean(1, keepdim=True)) + 1e-12
        step = torch.linalg.solve_ex(system, gradient * free).result
        trial = (params + step).clamp(low, high)
        new_cost, new_gradient, new_curvature = evaluate(trial, rows)

        better = new_cost <= cost
        done = (better & (cost - new_cost <= _TOLERANCE * cost)) | (damping > 1e4)
        params = torch.where(better[:, None], trial, params)
        gradient = torch.where(better[:, None], new_gradient, gradient)
        curvature = torch.where(better[:, None, None], new_curvature, curvature)
        cost = torch.where(better, new_cost, cost)
        damping = torch.where(better, damping / 4, (damping * 8).clamp(min=1e-3))
        result[rows] = params

        going = (~done).nonzero().squeeze(1)
        if not len(going):
            break
        rows, params, low, high, cost, gradient, curvature, damping = (
            values[going] for values in (rows, params, low, high, cost, gradient, curvature, damping)
        )
    return result
