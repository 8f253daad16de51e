import functools

import numpy as np
import pytest

import gputv

from .. import conic
from ..samples import ODD_PSF, STEP, holes, scene

IMAGE = scene((9, 11))


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((0, 4)), "empty"),
        (IMAGE + np.inf, "infinite"),
        (3.0, "single number"),
        ("a.png", "file name"),
        ([["a"]], "real or complex numbers"),
        (np.zeros((2, 2, 2, 2, 2)), "channel_axis"),
        (IMAGE * 1e200, "overflow"),
    ],
)
def test_bad_images(image, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gputv.denoise(image, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": -1}, "weight must be non-negative"),
        ({"weight": np.nan}, "finite"),
        ({"weight": "1"}, "number"),
        ({"weight": [1, 2]}, "batch_axis"),
        ({"weight": [1, 2], "batch_axis": 0}, r"\(9,\)"),
        ({"model": "tvg"}, "Did you mean"),
        ({"noise": "pink"}, "unknown noise"),
        ({"backend": "gpu"}, "unknown backend"),
        ({"method": 3}, "method"),
        ({"wieght": 1}, "did you mean 'weight'"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"bounds": (1, 0)}, "low <= high"),
        ({"bounds": 1}, "pair"),
        ({"spacing": (1, 0)}, "positive"),
        ({"spacing": (1, 1, 1)}, "2 spatial axes"),
        ({"channel_axis": 2}, "only 2 axes"),
        ({"channel_axis": 0, "batch_axis": 0}, "both"),
        ({"missing": np.ones((9, 11), bool)}, "every pixel"),
        ({"missing": np.ones((11, 9), bool)}, "shape"),
        ({"missing": IMAGE}, "boolean"),
        ({"out": np.zeros(3)}, "shape"),
        ({"out": np.broadcast_to(0.0, (9, 11))}, "read-only"),
        ({"dtype": complex}, "real"),
        ({"memory": "lots"}, "512MB"),
        ({"sigma": 0.1}, "automatic"),
        ({"weight": None, "rule": "discrepancy", "noise": "impulse"}, "Gaussian"),
        ({"channels": "decorrelated", "bounds": (0, 1)}, "decorrelated"),
        ({"callback": 1}, "callback"),
        ({"start": IMAGE}, "Solution"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gputv.denoise(IMAGE, **{"weight": 0.1, **options})


@pytest.mark.parametrize(
    ("psf", "message"),
    [([[1, -1]], "sums to zero"), ([[np.nan]], "finite"), ([1, 2], "axes"), ("disk", "file name")],
)
def test_bad_psfs(psf, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gputv.deblur(IMAGE, psf, 0.1)


def test_negative_counts():
    with pytest.raises(ValueError, match="negative"):
        gputv.denoise(IMAGE - 1, 0.1, noise="poisson")


def test_a_fault_in_the_last_item_comes_before_any_work():
    batch = np.stack([IMAGE, IMAGE * np.nan])
    with pytest.raises(ValueError, match="NaN"):
        gputv.denoise(batch, 0.1, batch_axis=0, out=batch)
    assert np.array_equal(batch[0], IMAGE)


@pytest.mark.parametrize("model", ["tv", "tgv", "huber", "dgtv", "dgtgv", "ctgv"])
@pytest.mark.parametrize("weight", [0, 0.1, None])
def test_trivial_images(backend, model, weight):
    for image in (
        np.full((1, 1), 3.0),
        np.full((4, 5), -2.5),
        np.full((3, 3, 3), 7, np.uint8),
        np.full((5, 5, 3), [9, 99, 199], np.uint8),
    ):
        found = gputv.denoise(image, weight, model=model, backend=backend)
        assert found is not image
        assert np.array_equal(found, image)


def test_weight_zero_returns_a_copy():
    for image in (IMAGE, np.array([2**62 + 1, 5]), IMAGE > 0.5):
        found = gputv.denoise(image, 0)
        assert np.array_equal(found, image)
        assert not np.shares_memory(found, image)
    assert np.array_equal(gputv.denoise(IMAGE, 0, bounds=(0.4, None)), IMAGE.clip(0.4))


@pytest.mark.parametrize("dtype", ["f4", "f8", "u2"])
def test_any_layout_gives_what_a_plain_copy_gives(backend, dtype):
    plain = (100 * IMAGE).astype(dtype)
    frozen, unaligned = (
        plain.copy(),
        np.frombuffer(b"x" + plain.tobytes(), dtype, offset=1).reshape(plain.shape),
    )
    frozen.flags.writeable = False
    wanted = gputv.denoise(plain, 10, backend=backend)
    for view in (
        np.asfortranarray(plain),
        np.repeat(plain, 2, 1)[:, ::2],
        plain[::-1].copy()[::-1],
        frozen,
        unaligned,
        plain.astype(">" + dtype),
    ):
        found = gputv.denoise(view, 10, backend=backend)
        assert found.dtype == view.dtype
        assert np.array_equal(found, wanted)
        assert np.array_equal(view, plain)


@pytest.mark.filterwarnings("ignore:the result reaches")
def test_result_types():
    assert gputv.denoise(np.array([-50.0, 0.6, 300]), 0, dtype=np.uint8).tolist() == [0, 1, 255]
    assert gputv.denoise(np.array([-1e30, 1e30]), 0, dtype=np.int64)[1] > 2**62
    assert gputv.denoise(IMAGE.astype(np.float16), 0.1).dtype == np.float16
    assert np.array_equal(gputv.denoise((STEP > 0) ^ (np.arange(64).reshape(8, 8) == 9), 0.4), STEP > 0)
    wide = (2**30 + 40 * STEP).astype(np.int32)
    assert np.array_equal(gputv.denoise(wide, 16, tol=1e-6), 2**30 + 4 + 32 * STEP)


def test_decorrelated_channels_are_separate_ones_in_an_orthonormal_basis():
    image = scene((6, 7, 3))
    basis = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    parts = [conic.minimum(image @ row, weight) for row, weight in zip(basis, (0.05, 0.1, 0.2), strict=True)]
    found = gputv.denoise(image, [0.05, 0.1, 0.2], channels="decorrelated", tol=1e-8, full_output=True)
    np.testing.assert_allclose(found.image, np.stack([u for u, _ in parts], -1) @ basis, atol=2e-4)
    assert found.energy == pytest.approx(sum(value for _, value in parts))


def test_values_under_the_mask_have_no_effect(backend):
    image, missing = scene((8, 9, 3)), holes((8, 9))
    for restore in (
        lambda f: gputv.inpaint(f, missing, model="tgv", backend=backend),
        lambda f: gputv.deblur(f, ODD_PSF, missing=missing, backend=backend),
    ):
        results = [restore(np.where(missing[..., None], junk, image)) for junk in (np.nan, 1e30)]
        assert np.array_equal(*results)


def test_the_callback_sees_each_check_and_can_stop():
    seen = []
    assert gputv.denoise(IMAGE, 0.1, tol=1e-9, callback=seen.append, full_output=True).history == seen
    assert len(seen) > 1
    stopped = gputv.denoise(IMAGE, 0.1, tol=1e-9, callback=lambda check: next(iter(())), full_output=True)
    assert (stopped.history, stopped.converged) == (seen[:1], False)


def test_stopping_short_warns_at_the_callers_line():
    with pytest.warns(gputv.ConvergenceWarning, match="max_iter") as caught:
        assert not gputv.denoise(IMAGE, 0.1, max_iter=2, full_output=True).converged
    assert caught[0].filename == __file__


@pytest.mark.parametrize("options", [{}, {"model": "tgv"}, {"noise": "impulse"}, {"psf": ODD_PSF}])
def test_a_warm_start_saves_iterations(backend, options):
    image, weight = scene((20, 21)), 0.6 if "noise" in options else 0.1

    def solve(image, **more):
        return gputv.solve(
            gputv.Problem(image, weight, **options), tol=1e-4, backend=backend, full_output=True, **more
        )

    first, moved = solve(image), image + 1e-5 * scene((20, 21), seed=1)
    warm = solve(moved, start=first)
    assert warm.iterations <= first.iterations / 2
    assert warm.energy == pytest.approx(solve(moved).energy, rel=2e-4)
    assert np.array_equal(solve(moved, start=first).image, warm.image)
    with pytest.raises(ValueError, match="same shape"):
        solve(image[1:], start=first)


@pytest.mark.parametrize("model", ["tv", "tgv"])
@pytest.mark.parametrize("factor", [0.7, 1.1, 1.4])
def test_a_start_from_another_weight_saves_work(model, factor):
    solve = functools.partial(gputv.denoise, scene((90, 100)), model=model, full_output=True)
    cold, warm = solve(0.1 * factor), solve(0.1 * factor, start=solve(0.1))
    assert warm.iterations < cold.iterations
    assert len(warm.history) <= 3
    assert abs(warm.energy - cold.energy) <= max(warm.gap, cold.gap)


@pytest.mark.parametrize(("before", "weight"), [(0.1, 0), (0, 0.1), (0, 0)])
def test_a_start_to_or_from_a_weight_of_zero(before, weight, backend):
    model = gputv.Huber(0.05, mu=0.5)  # whose quadratic part still needs iterations
    solve = functools.partial(gputv.denoise, scene((20, 21)), model=model, backend=backend, full_output=True)
    cold, warm = solve(weight), solve(weight, start=solve(before))
    assert abs(warm.energy - cold.energy) <= 1e-3 * cold.energy


def test_the_scikit_image_stand_in():
    stand_in = gputv.compat.denoise_tv_chambolle
    found = stand_in((255 * STEP).astype(np.uint8), weight=0.4)
    assert found.dtype == np.float64
    np.testing.assert_allclose(found, 0.1 + 0.8 * STEP, atol=1e-3)
    assert [stand_in(STEP.astype(dtype)).dtype for dtype in ("f2", "f4", "f8", "?")] == [
        "f4",
        "f4",
        "f8",
        "f8",
    ]
    image = scene((6, 7, 3))
    np.testing.assert_allclose(
        stand_in(image, channel_axis=-1)[..., 1], conic.minimum(image[..., 1], 0.1)[0], atol=2e-3
    )
    np.testing.assert_allclose(stand_in(image), conic.minimum(image, 0.1)[0], atol=2e-3)
