"""Denoising and its derivative as PyTorch functions, for reverse mode, forward mode and ``torch.func``."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from ._api.checking import inputs
from ._api.gradients import check_differentiable, gradients
from ._api.problem import Problem
from ._api.solve import solve
from ._diagnostics.errors import UnsupportedError


@dataclasses.dataclass(frozen=True)
class Call:
    """All of a call but its tensors."""

    problem: Problem
    settings: dict[str, Any]
    in_image: bool  # whether a gradient is known to be wanted
    in_weight: bool

    def posed(self, image: torch.Tensor, weight: torch.Tensor | None) -> Problem:
        given = self.problem.weight if weight is None else weight.tolist()
        return dataclasses.replace(self.problem, image=readable(image), weight=given)

    @contextlib.contextmanager
    def borrowing(self, image: torch.Tensor) -> Iterator[None]:
        """CuPy's pool would keep the solve's arrays from the network."""
        try:
            yield
        finally:
            if (cupy := sys.modules.get("cupy")) and (image.is_cuda or self.settings["backend"] == "cuda"):
                with cupy.cuda.Device(image.device.index if image.is_cuda else None):
                    cupy.get_default_memory_pool().free_all_blocks()


def readable(value: Any) -> Any:
    """A tensor on a device that gputv has no back end for, such as Apple's, is read from the host."""
    if not isinstance(value, torch.Tensor) or value.device.type == "cpu":
        return value
    shared = value.device.type == "cuda" and torch.version.hip is None and find_spec("cupy")
    return value if shared else value.detach().cpu()


def _like(array: Any, tensor: torch.Tensor) -> torch.Tensor:
    return torch.from_dlpack(array).to(tensor.device, tensor.dtype)


def _summed(table: np.ndarray, weight: torch.Tensor) -> np.ndarray:
    """From a gradient for each item and part, to one for each number of the weight."""
    if weight.numel() < table.size:
        table = table.sum(axis=None if weight.numel() == 1 else 1, keepdims=True)
    return table.reshape(weight.shape)


def _in_turn(
    apply: Callable[..., Any], count: int, axes: tuple[Any, ...], given: tuple[Any, ...]
) -> list[Any]:
    """What ``vmap`` asks for."""
    pairs = list(zip(given, axes, strict=True))
    return [
        apply(*[each if axis is None else each.select(axis, k) for each, axis in pairs]) for k in range(count)
    ]


class _Function(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """Its last three arguments are the image, the weight and the call."""

    @staticmethod
    def setup_context(ctx: Any, given: tuple[Any, ...], output: Any) -> None:
        *_, image, weight, ctx.call = given
        ctx.save_for_backward(image, weight)
        ctx.save_for_forward(image, weight)


class Denoise(_Function):
    @staticmethod
    def forward(image: torch.Tensor, weight: torch.Tensor | None, call: Call) -> torch.Tensor:
        problem = call.posed(image, weight)
        if call.in_image or call.in_weight:
            check_differentiable(problem, call.in_image)
        with call.borrowing(image):
            return _like(solve(problem, **call.settings), image)

    @staticmethod
    def backward(ctx: Any, outer: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        by_image, by_weight = _derivative(ctx, outer, None)
        return by_image, by_weight if ctx.needs_input_grad[1] else None, None

    @staticmethod
    def jvp(ctx: Any, of_image: torch.Tensor, of_weight: torch.Tensor | None, _: None) -> torch.Tensor:
        ctx.call = dataclasses.replace(ctx.call, in_image=True)
        return _derivative(ctx, of_image, of_weight)[0]

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], *given: Any) -> tuple[torch.Tensor, int]:
        return torch.stack(_in_turn(Denoise.apply, info.batch_size, axes, given)), 0


def _derivative(ctx: Any, of_image: torch.Tensor, of_weight: torch.Tensor | None) -> tuple[torch.Tensor, ...]:
    held = [each if each is None else _Held.apply(each) for each in ctx.saved_tensors]
    return tuple(_Derivative.apply(of_image, of_weight, *held, ctx.call))


class _Derivative(_Function):
    """For moves ``v`` of the image and ``m`` of the weight: ``J v + m d``, and ``d · v``.

    ``d`` is the result's derivative in the weight. This map of the moves is linear, and its own adjoint.
    """

    @staticmethod
    def forward(
        of_image: torch.Tensor,
        of_weight: torch.Tensor | None,
        image: torch.Tensor,
        weight: torch.Tensor | None,
        call: Call,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        problem, like = call.posed(image, weight), image.new_zeros(()) if weight is None else weight
        check_differentiable(problem, call.in_image)
        if not all(bool(each.isfinite().all()) for each in (of_image, of_weight) if each is not None):
            # A gradient scaler looks for these, and then skips its step.
            return torch.full_like(image, math.nan), torch.full_like(like, math.nan)
        wide = of_image.to(torch.promote_types(of_image.dtype, torch.float32))
        direction = inputs.as_array("the gradient", readable(wide), may_be_complex=True)
        moves = None if weight is None or of_weight is None else np.array(of_weight.tolist())
        settings = [call.settings[name] for name in ("backend", "tol", "max_iter")]
        with call.borrowing(image):
            found = gradients(problem, direction, moves, *settings)
            return _like(found.image, image), _like(_summed(found.weights, like), like)

    @staticmethod
    def backward(
        ctx: Any, of_image: torch.Tensor, of_weight: torch.Tensor
    ) -> tuple[torch.Tensor | None, ...]:
        by_image, by_weight = _derivative(ctx, of_image, of_weight)
        return by_image, by_weight if ctx.needs_input_grad[1] else None, None, None, None

    @staticmethod
    def jvp(ctx: Any, *_: Any) -> None:
        raise _no_second_derivatives()

    @staticmethod
    def vmap(
        info: Any, axes: tuple[Any, ...], *given: Any
    ) -> tuple[tuple[torch.Tensor, ...], tuple[int, int]]:
        found = _in_turn(_Derivative.apply, info.batch_size, axes, given)
        return tuple(torch.stack(each) for each in zip(*found, strict=True)), (0, 0)


def _no_second_derivatives() -> UnsupportedError:
    return UnsupportedError("gputv.torch.denoise has no second derivatives")


class _Held(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """The point at which a derivative is taken. Autograd comes here only for a second one."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: torch.Tensor) -> torch.Tensor:
        return tensor.view_as(tensor)

    @staticmethod
    def setup_context(ctx: Any, given: tuple[Any, ...], output: Any) -> None:
        """It keeps nothing."""

    @staticmethod
    def backward(ctx: Any, _: torch.Tensor) -> None:
        raise _no_second_derivatives()

    @staticmethod
    def jvp(ctx: Any, _: torch.Tensor) -> None:
        raise _no_second_derivatives()
