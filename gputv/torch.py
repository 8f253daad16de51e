"""Denoising as a PyTorch operation, for plug-and-play methods and learned weights."""

from __future__ import annotations

import dataclasses as _dataclasses
from collections.abc import Sequence as _Sequence
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import numpy as _np

from ._api import gradients as _gradients
from ._api.checking import inputs as _inputs
from ._api.problem import Problem as _Problem
from ._api.solve import solve as _solve
from ._diagnostics.errors import ParameterTypeError as _ParameterTypeError
from ._diagnostics.errors import UnsupportedError as _UnsupportedError
from ._problems.extras import imported as _imported

if _TYPE_CHECKING:
    import torch as _torch
else:
    _torch = _imported("torch", "torch", "gputv.torch")

__all__ = ["denoise"]

_MODELLING = {field.name for field in _dataclasses.fields(_Problem)} - {"psf", "boundary", "keep_known"}
_SOLVING = {"method", "memory", "callback"}


def _readable(value: _Any) -> _Any:
    """A tensor on a device that gputv has no back end for, such as Apple's, is read from the host."""
    if not isinstance(value, _torch.Tensor) or value.device.type == "cpu":
        return value
    shared = value.device.type == "cuda" and _torch.version.hip is None and _find_spec("cupy")
    return value if shared else value.detach().cpu()


def _like(array: _Any, tensor: _torch.Tensor) -> _torch.Tensor:
    return _torch.from_dlpack(array).to(tensor.device, tensor.dtype)


def _posed(problem: _Problem, image: _torch.Tensor, weight: _torch.Tensor | None) -> _Problem:
    given = problem.weight if weight is None else weight.tolist()
    return _dataclasses.replace(problem, image=_readable(image), weight=given)


class _Denoise(_torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    @staticmethod
    def forward(
        ctx: _Any,
        image: _torch.Tensor,
        weight: _torch.Tensor | None,
        problem: _Problem,
        settings: dict[str, _Any],
    ) -> _torch.Tensor:
        ctx.save_for_backward(image, weight)
        ctx.problem, ctx.settings = problem, [settings[name] for name in ("backend", "tol", "max_iter")]
        return _like(_solve(_posed(problem, image, weight), **settings), image)

    @staticmethod
    @_torch.autograd.function.once_differentiable
    def backward(ctx: _Any, outer: _torch.Tensor) -> tuple[_torch.Tensor | None, ...]:
        image, weight = ctx.saved_tensors
        direction = _inputs.as_array("the gradient", _readable(outer), may_be_complex=True)
        found = _gradients.gradients(_posed(ctx.problem, image, weight), direction, *ctx.settings)
        by_weight = _like(_summed(found.weights, weight), weight) if ctx.needs_input_grad[1] else None
        return _like(found.image, image), by_weight, None, None


def _summed(table: _np.ndarray, weight: _torch.Tensor) -> _np.ndarray:
    """From a gradient for each item and part, to one for each number of the weight."""
    if weight.numel() < table.size:
        table = table.sum(axis=None if weight.numel() == 1 else 1, keepdims=True)
    return table.reshape(weight.shape)


def _axes(shape: _Sequence[int], batch_axis: _Any, channel_axis: _Any) -> dict[str, _Any]:
    if isinstance(batch_axis, str) and batch_axis == "auto":
        batch_axis = 0 if len(shape) >= 4 and channel_axis != 0 else None
    if isinstance(channel_axis, str) and channel_axis == "auto":
        if len(shape) >= 4 and batch_axis == 0:
            channel_axis = 1
        elif len(shape) == shape[0] == 3 and batch_axis is None:
            channel_axis = 0
    return {"batch_axis": batch_axis, "channel_axis": channel_axis}


def denoise(
    image: _torch.Tensor,
    weight: _Any = None,
    *,
    batch_axis: int | _Sequence[int] | str | None = "auto",
    channel_axis: int | str | None = "auto",
    backend: str = "auto",
    tol: float = 1e-3,
    max_iter: int = 20_000,
    **options: _Any,
) -> _torch.Tensor:
    """`gputv.denoise` for a tensor, differentiable in the image and the weight.

    Parameters
    ----------
    image : Tensor
        The result has its shape, dtype and device.
    weight : float or Tensor, optional
        One number, or one for each batch item, as ``(N,)`` or ``(N, 1, 1, 1)``. Separate channels may each
        have their own too. None chooses it from the image, and then there are no gradients.
    batch_axis, channel_axis
        "auto" follows PyTorch: ``(N, C, ...)`` with four or more axes, and ``(3, H, W)``. Other shapes are
        read as `gputv.denoise` reads them.
    backend, tol, max_iter
        They apply to the backward pass too, whose memory does not depend on them.
    **options
        The other keywords of `gputv.denoise` that describe the problem, and ``method``, ``memory`` and
        ``callback``. Gradients need Gaussian noise with nothing missing, and TV, TGV or ``Huber(gamma)``.

    Examples
    --------
    >>> import torch
    >>> weight = torch.tensor(0.4, requires_grad=True)
    >>> denoise(torch.tensor([0.0, 0.0, 1.0, 1.0]), weight)[0].backward()
    >>> round(weight.grad.item(), 2)
    0.5
    """
    if not isinstance(image, _torch.Tensor):
        raise _ParameterTypeError(
            f"image must be a torch.Tensor, not {type(image).__name__}", "gputv.denoise takes arrays", "image"
        )
    if unknown := sorted(options.keys() - _MODELLING - _SOLVING):
        raise _ParameterTypeError(
            f"gputv.torch.denoise() got an unexpected keyword argument {unknown[0]!r}", parameter=unknown[0]
        )
    settings = {"backend": backend, "tol": tol, "max_iter": max_iter}
    settings |= {name: options.pop(name) for name in options.keys() & _SOLVING}
    tensor = _without_unit_axes(weight, image.ndim)
    problem = _Problem(
        None,
        weight if tensor is None else None,
        **_axes(image.shape, batch_axis, channel_axis),
        **{name: _readable(value) for name, value in options.items()},
    )
    if _torch.is_grad_enabled():
        given = {**options, "the model's gradient": getattr(problem.model, "gradient", None)}
        if fixed := [name for name, value in given.items() if getattr(value, "requires_grad", False)]:
            raise _UnsupportedError("gradients reach only the image and the weight", f"detach {fixed[0]}")
        if image.requires_grad or (tensor is not None and tensor.requires_grad):
            _gradients.check_differentiable(_posed(problem, image, tensor), image.requires_grad)
    return _Denoise.apply(image, tensor, problem, settings)


def _without_unit_axes(weight: _Any, axes: int) -> _torch.Tensor | None:
    """A weight that is or holds tensors, less the axes that only let it broadcast over the image."""
    if isinstance(weight, list | tuple) and any(isinstance(value, _torch.Tensor) for value in weight):
        weight = _torch.stack([_torch.as_tensor(value).cpu().double() for value in weight])
    if not isinstance(weight, _torch.Tensor):
        return None
    return weight.squeeze() if weight.numel() == 1 or weight.ndim == axes else weight
