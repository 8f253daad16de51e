"""Denoising as a PyTorch operation, for plug-and-play methods and learned weights."""

from __future__ import annotations

import dataclasses as _dataclasses
from collections.abc import Sequence as _Sequence
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._api.problem import Problem as _Problem
from ._diagnostics.errors import ParameterTypeError as _ParameterTypeError
from ._diagnostics.errors import UnsupportedError as _UnsupportedError
from ._problems.extras import imported as _imported

if _TYPE_CHECKING:
    import torch as _torch
else:
    _torch = _imported("torch", "torch", "gputv.torch")

from . import _autograd

__all__ = ["denoise"]

_MODELLING = {field.name for field in _dataclasses.fields(_Problem)} - {"psf", "boundary", "keep_known"}
_SOLVING = {"method", "memory", "callback"}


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
    settings = {"backend": backend, "tol": tol, "max_iter": max_iter}
    # A compiler has nothing to gain from tracing a solve, and cannot.
    run = _torch.compiler.disable(_denoise) if _torch.compiler.is_compiling() else _denoise
    result: _torch.Tensor = run(image, weight, batch_axis, channel_axis, settings, options)
    return result


def _denoise(
    image: _Any,
    weight: _Any,
    batch_axis: _Any,
    channel_axis: _Any,
    settings: dict[str, _Any],
    options: dict[str, _Any],
) -> _Any:
    if not isinstance(image, _torch.Tensor):
        raise _ParameterTypeError(
            f"image must be a torch.Tensor, not {type(image).__name__}", "gputv.denoise takes arrays", "image"
        )
    if unknown := sorted(options.keys() - _MODELLING - _SOLVING):
        raise _ParameterTypeError(
            f"gputv.torch.denoise() got an unexpected keyword argument {unknown[0]!r}", parameter=unknown[0]
        )
    settings |= {name: options.pop(name) for name in options.keys() & _SOLVING}
    tensor = _without_unit_axes(weight, image.ndim)
    problem = _Problem(
        None,
        weight if tensor is None else None,
        **_axes(image.shape, batch_axis, channel_axis),
        **{name: _autograd.readable(value) for name, value in options.items()},
    )
    if _torch.is_grad_enabled():
        given = {**options, "the model's gradient": getattr(problem.model, "gradient", None)}
        if fixed := [name for name, value in given.items() if getattr(value, "requires_grad", False)]:
            raise _UnsupportedError("gradients reach only the image and the weight", f"detach {fixed[0]}")
    wanted = [_torch.is_grad_enabled() and getattr(each, "requires_grad", False) for each in (image, tensor)]
    return _autograd.Denoise.apply(image, tensor, _autograd.Call(problem, settings, *wanted))


def _without_unit_axes(weight: _Any, axes: int) -> _torch.Tensor | None:
    """A weight that is or holds tensors, less the axes that only let it broadcast over the image."""
    if isinstance(weight, list | tuple) and any(isinstance(value, _torch.Tensor) for value in weight):
        weight = _torch.stack([_torch.as_tensor(value).cpu().double() for value in weight])
    if not isinstance(weight, _torch.Tensor):
        return None
    return weight.squeeze() if weight.numel() == 1 or weight.ndim == axes else weight
