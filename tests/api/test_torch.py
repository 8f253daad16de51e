"""`gputv.torch`, with gradients against finite differences and closed forms."""

import doctest
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gputv

from .. import conic
from ..samples import STEP, holes, scene

# A fixed number of iterations, so that the finite differences see no jump where a solve stops sooner.
TIGHT = {"tol": 0, "max_iter": 1500}


@pytest.fixture
def denoise(torch):
    return gputv.torch.denoise


def test_importing_gputv_does_not_import_torch():
    subprocess.run([sys.executable, "-c", "import gputv, sys; assert 'torch' not in sys.modules"], check=True)


def test_without_torch_the_extra_is_named():
    code = "import sys; sys.modules['torch'] = None; import gputv.torch"
    assert (
        "gputv's `torch` extra"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float32", "float64", "complex64", "uint8"])
def test_a_batch_comes_back_as_it_went_in(torch, denoise, dtype):
    batch = torch.tensor(100 * scene((5, 8, 9, 3))).to(getattr(torch, dtype)).permute(0, 3, 1, 2)
    found = denoise(batch, 10.0)
    assert (found.shape, found.dtype, found.device) == (batch.shape, batch.dtype, batch.device)
    alone = gputv.denoise(batch[2], 10.0, channel_axis=0)
    assert torch.equal(found[2], torch.from_numpy(alone).to(batch.dtype))
    assert torch.equal(denoise(batch[2], 10.0), found[2])


@pytest.mark.parametrize(
    ("shape", "weight", "options"),
    [
        ((12,), 0.1, {}),
        ((5, 6), 0.07, {}),
        ((5, 6), 0.07, {"model": "tgv"}),
        ((5, 6), 0.07, {"model": "tv-anisotropic", "spacing": (1, 2)}),
        ((5, 6), 0.1, {"model": gputv.Huber(0.05), "bounds": (0.4, 0.8)}),
        ((5, 6), 0.07, {"weight_map": scene((5, 6)) * ~holes((5, 6))}),
        ((2, 2, 4, 5), [0.05, 0.1], {}),
        ((2, 2, 4, 5), [[[[0.05]]], [[[0.1]]]], {"channels": "separate"}),
        ((2, 2, 4, 5), [[0.05, 0.07], [0.1, 0.03]], {"channels": "decorrelated"}),
        ((2, 1, 2, 3, 4), 0.04, {}),
        ((1, 1, 4, 5), [0.04], {}),
    ],
)
def test_gradients_match_finite_differences(torch, denoise, shape, weight, options):
    image, weight = (torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (scene(shape), weight))
    function = lambda *given: denoise(*given, **TIGHT, **options)  # noqa: E731
    whole = len(shape) < 4  # of a batch, only random directions are checked
    assert torch.autograd.gradcheck(
        function, (image, weight), eps=1e-5, atol=2e-4 if whole else 1e-5, fast_mode=not whole
    )


def test_gradients_at_a_tight_tolerance_match_the_conic_solver(torch, denoise, rng):
    image, (outer, move) = scene((6, 7)), rng.standard_normal((2, 6, 7))
    given = [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in (image, 0.07)]
    denoise(*given, tol=1e-11).backward(torch.tensor(outer))
    for gradient, (by_image, by_weight) in zip(given, [(move, 0), (0, 1)], strict=True):
        above, below = (conic.minimum(image + h * by_image, 0.07 + h * by_weight)[0] for h in (1e-3, -1e-3))
        found = (gradient.grad.numpy() * (by_image + by_weight)).sum()
        assert found == pytest.approx((outer * (above - below)).sum() / 2e-3, rel=0.02)


def test_gradients_of_a_complex_image(torch, denoise):
    image = torch.tensor(scene((4, 5)) + 1j * scene((4, 5), seed=1), requires_grad=True)
    weight = torch.tensor(0.07, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda *given: denoise(*given, **TIGHT), (image, weight), eps=1e-5, atol=2e-4
    )


def test_the_gradients_of_a_step_have_their_closed_form(torch, denoise, backend):
    """Each half is its mean, moved inwards by the weight over its width."""
    image, weight = torch.tensor(STEP, requires_grad=True), torch.tensor(0.4, requires_grad=True)
    denoise(image, weight, tol=1e-8, backend=backend)[2, 1].backward()
    np.testing.assert_allclose(image.grad.sum(axis=0), (1 - STEP[0]) / 4, atol=1e-3)
    assert weight.grad.item() == pytest.approx(1 / 4, rel=1e-3)


@pytest.mark.parametrize("weight", [0.0, 50.0])
def test_the_ends_of_the_range_of_weights(torch, denoise, weight):
    image, given = torch.tensor([0.0, 1.0, 3.0], requires_grad=True), torch.tensor(weight, requires_grad=True)
    denoise(image, given, tol=1e-6)[0].backward()
    wanted = [1 / 3, 1 / 3, 1 / 3, 0] if weight else [1, 0, 0, 1]
    np.testing.assert_allclose([*image.grad, given.grad], wanted, atol=5e-3)


def test_the_mean_is_kept_so_its_gradient_is_even(torch, denoise):
    image = torch.tensor(scene((2, 3, 8, 9)), dtype=torch.bfloat16, requires_grad=True)
    denoise(image, [torch.tensor(0.1), 0.2]).sum().backward()
    assert torch.equal(image.grad, torch.ones_like(image))


def test_default_gradients_in_float32_are_near_the_exact_ones(torch, denoise):
    found = []
    for dtype, tol in ((torch.float32, 1e-3), (torch.float64, 1e-8)):
        image, weight = (torch.tensor(v, dtype=dtype, requires_grad=True) for v in (scene((48, 48)), 0.05))
        (denoise(image, weight, tol=tol) - torch.tensor(scene((48, 48), 0))).square().sum().backward()
        found.append((image.grad.double(), weight.grad.item()))
    assert (found[0][0] - found[1][0]).norm() < 0.15 * found[1][0].norm()
    assert found[0][1] == pytest.approx(found[1][1], rel=0.03)


def test_memory_does_not_grow_with_the_iterations(torch, denoise):
    def peak(iterations):
        image = torch.tensor(scene((200, 200)), requires_grad=True)
        tracemalloc.start()
        try:
            denoise(image, 0.1, tol=0, max_iter=iterations).square().sum().backward()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(300)
    assert peak(1500) < 1.1 * peak(300)


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (None, {}, "automatic weight"),
        (0.1, {"noise": "impulse"}, "noise other than"),
        (0.1, {"missing": holes((8, 8))}, "missing"),
        (0.1, {"model": "huber"}, "give one"),
        (0.1, {"model": "dgtv"}, "two stages"),
    ],
)
def test_what_has_no_gradient_is_refused_only_when_one_is_wanted(torch, denoise, weight, options, message):
    image = torch.tensor(scene((8, 8)), requires_grad=True)
    with pytest.raises(ValueError, match=message):
        denoise(image, weight, **options)
    with torch.no_grad():
        assert np.array_equal(denoise(image, weight, **options), gputv.denoise(image, weight, **options))


def test_bad_calls(torch, denoise):
    image = torch.tensor(STEP)
    for error, message, call in [
        (TypeError, "must be a torch.Tensor", lambda: denoise(STEP, 0.1)),
        (TypeError, "'out'", lambda: denoise(image, 0.1, out=image)),
        (ValueError, "non-negative", lambda: denoise(image, torch.tensor(-1.0))),
        (ValueError, "weight has shape", lambda: denoise(image, image)),
        (
            ValueError,
            "detach weight_map",
            lambda: denoise(image, 0.1, weight_map=image.clone().requires_grad_()),
        ),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_a_gradient_that_has_not_settled_is_told(torch, denoise):
    image = torch.tensor(scene((20, 20)), requires_grad=True)
    with pytest.warns(gputv.ConvergenceWarning, match="stopped after"):
        loss = denoise(image, 0.1, max_iter=3).square().sum()
    with pytest.warns(gputv.ConvergenceWarning, match="gradient had not settled"):
        loss.backward()


def test_the_docstring_example(torch):
    result = doctest.testmod(gputv.torch)
    assert (result.failed, result.attempted > 0) == (0, True)


def test_under_a_gradient_scaler_an_overflow_skips_the_step(torch, denoise):
    torch.manual_seed(0)
    layer, weight = torch.nn.Conv2d(1, 1, 3), torch.tensor(0.01, requires_grad=True)
    optimiser = torch.optim.SGD([weight, *layer.parameters()], lr=1e-4)
    scaler, seen = torch.amp.GradScaler("cpu", init_scale=2.0**24, backoff_factor=2.0**-6), []
    for _ in range(4):
        optimiser.zero_grad()
        with torch.autocast("cpu", torch.float16):
            loss = denoise(layer(torch.tensor(scene((1, 1, 12, 12))).float()), weight).float().square().sum()
        scaler.scale(loss).backward()
        scaler.step(optimiser)
        scaler.update()
        seen.append(weight.item())
    assert seen[0] == np.float32(0.01) != seen[-1]
    assert np.isfinite(seen).all()


def test_under_the_compiler(torch, denoise):
    def loss(image):
        return denoise(2 * image, 0.1).square().sum()

    image = torch.tensor(scene((9, 10)), requires_grad=True)
    found, wanted = (
        torch.autograd.grad(f(image), image)[0] for f in (torch.compile(loss, backend="aot_eager"), loss)
    )
    torch.testing.assert_close(found, wanted)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize("way", ["double backward", "forward mode"])
@pytest.mark.parametrize("weight", [0.07, [0.05, 0.1]])
def test_directional_derivatives_match_finite_differences(torch, denoise, way, weight):
    def restore(image, weight):
        return denoise(image, weight, **TIGHT)

    point = torch.tensor(scene((2, 1, 5, 6))), torch.tensor(weight, dtype=torch.float64)
    moves = torch.tensor(scene((2, 1, 5, 6), 1, seed=1)), 3 * point[1]
    jvp = torch.autograd.functional.jvp if way == "double backward" else torch.func.jvp
    above, below = (restore(*[x + h * m for x, m in zip(point, moves, strict=True)]) for h in (1e-6, -1e-6))
    torch.testing.assert_close(jvp(restore, point, moves)[1], (above - below) / 2e-6, atol=1e-4, rtol=0)


def test_functional_gradients_and_maps_are_those_of_a_loop(torch, denoise):
    def loss(image, weight):
        return denoise(image, weight).square().sum()

    images, weight = torch.tensor(scene((3, 7, 8))), torch.tensor(0.1, dtype=torch.float64)
    found = torch.func.vmap(torch.func.grad(loss, (0, 1)), (0, None))(images, weight)
    for k, image in enumerate(images):
        point = image.clone().requires_grad_(), weight.clone().requires_grad_()
        torch.testing.assert_close(
            [each[k] for each in found], list(torch.autograd.grad(loss(*point), point))
        )


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize("way", ["autograd", "func"])
def test_second_derivatives_are_refused(torch, denoise, way):
    def loss(image):
        return denoise(image, 0.1).square().sum()

    hessian = (
        torch.func.hessian(loss) if way == "func" else lambda x: torch.autograd.functional.hessian(loss, x)
    )
    with pytest.raises(gputv.UnsupportedError, match="no second derivatives"):
        hessian(torch.tensor(scene((3, 4))))


def test_the_pool_is_given_back(torch, denoise, emulated):
    image = torch.tensor(scene((40, 40)), requires_grad=True)
    loss = denoise(image, 0.1, backend="cuda").square().sum()
    assert emulated.get_default_memory_pool().free_bytes() < image.nbytes
    loss.backward()
    assert emulated.get_default_memory_pool().free_bytes() < image.nbytes
