"""Each item of a batch gets what it would alone."""

import cProfile

import numpy as np
import pytest

import gputv

from ..samples import holes, scene


def items(shape, count=6):
    """They differ in noise and in scale, so in their steps and in their iterations."""
    return np.array([scene(shape, 0.03 * (1 + k), k) * (1 + k % 3) for k in range(count)], np.float32)


def assert_as_alone(images, weight, **options):
    together = gputv.denoise(images, weight, batch_axis=0, full_output=True, **options)
    alone = [gputv.denoise(image, weight, full_output=True, **options) for image in images]
    assert np.array_equal(together.image, [found.image for found in alone])
    assert together.iterations == max(found.iterations for found in alone)
    assert together.energy == pytest.approx(sum(found.energy for found in alone), rel=1e-6)
    return together


@pytest.mark.parametrize("model", ["tv", "tgv", "huber", "tv-anisotropic"])
@pytest.mark.parametrize("shape", [(13, 18), (9, 10, 3), (5, 6, 7)])
def test_every_model(backend, model, shape):
    assert_as_alone(items(shape), 0.1, model=model, backend=backend)


@pytest.mark.parametrize(
    "options",
    [
        {"weight": None},
        {"channels": "separate"},
        {"channels": "decorrelated", "dtype": "uint8"},
        {"noise": "poisson"},
        {"bounds": (0.4, 1.5)},
        {"missing": holes((20, 21))},
        {"tol": 0, "max_iter": 3},
        {"tol": 1e-7, "dtype": float},
    ],
    ids=str,
)
def test_every_option(options):
    assert_as_alone(items((20, 21, 3)), **{"weight": 0.1, **options})


def test_odd_items_among_ordinary_ones():
    images = items((20, 21), 8)
    images[1], images[2], images[3] = 5, images[2] + 1000, images[3] / 1000
    images[4, 3, 3], images[5, 2, 2] = 3000, -3e38
    with pytest.warns(UserWarning, match="too large"):
        assert_as_alone(images, 0.1)


def test_the_batch_may_be_any_axis_and_exceed_the_memory():
    images = items((20, 21), 30)
    wanted = gputv.denoise(images, 0.1, batch_axis=0)
    found = gputv.denoise(np.moveaxis(images, 0, 1), 0.1, batch_axis=1, memory="200KB")
    assert np.array_equal(np.moveaxis(found, 1, 0), wanted)


def test_a_batch_starts_from_its_solution():
    images = items((20, 21))
    first = gputv.denoise(images, 0.1, batch_axis=0, full_output=True)
    assert (
        gputv.denoise(images, 0.1, batch_axis=0, start=first, full_output=True).iterations
        < first.iterations / 2
    )


def test_a_fault_in_the_last_item_leaves_the_output_untouched():
    images, out = items((20, 21)), np.zeros((6, 20, 21))
    images[-1, 0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        gputv.denoise(images, 0.1, batch_axis=0, out=out)
    assert not out.any()


@pytest.mark.parametrize(
    "options", [{}, {"channels": "decorrelated"}, {"channel_axis": 0}, {"batch_axis": 2}]
)
def test_bands_convert_as_the_whole_does(monkeypatch, options):
    image = (200 * scene((3, 40, 33) if options.get("channel_axis") == 0 else (40, 33, 3))).astype(np.uint8)
    whole = gputv.denoise(image, 10, **options)
    monkeypatch.setattr("gputv._api.running.bands._PIXELS", 100)
    assert np.array_equal(gputv.denoise(image, 10, **options), whole)


@pytest.mark.parametrize("dtype", ["f4", "f8", "u2"])
def test_items_with_weights_and_offsets_of_their_own_in_place(backend, dtype):
    images = (1000 * items((20, 21), 9) + 7000 * np.arange(9)[:, None, None]).astype(dtype)
    weights = np.geomspace(1, 3000, 9)
    weights[4] = 0
    alone = [gputv.denoise(*pair, backend=backend) for pair in zip(images, weights, strict=True)]
    found = gputv.denoise(images, weights, batch_axis=0, out=images, backend=backend, full_output=True)
    assert np.array_equal(images, alone)
    assert np.array_equal(found.weight, weights)


@pytest.mark.parametrize("options", [{}, {"model": "tgv"}, {"channels": "separate"}], ids=str)
def test_ordinary_items_cost_no_python_of_their_own(native, options):
    def calls(count):
        images, profile = np.tile(items((12, 14, 3)), (count, 1, 1, 1)), cProfile.Profile()
        profile.runcall(gputv.denoise, images, 0.1, batch_axis=0, backend=native, **options)
        return sum(entry.callcount for entry in profile.getstats())

    calls(1)
    assert calls(40) - calls(10) < 6 * 30
