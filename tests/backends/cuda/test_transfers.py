"""Sums, copies and transfers, against NumPy, and arrays on a GPU that is not the current one."""

import itertools

import dask.array
import numpy as np
import pytest

import gputv
from gputv._backends import arrays
from gputv._backends.device import transfers
from gputv._backends.pointwise import accumulate, assign

from ...emulation import gpu
from ...samples import ODD_PSF, holes, scene


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "?", "u1", "i8"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 257), (2, 40_000), (1500, 3)])
def test_sums_and_extremes(cupy, rng, shape, dtype):
    host = (rng.integers(-50, 50, shape) * rng.integers(0, 2, shape)).astype(dtype)[:, ::-1]
    array, exact = cupy.asarray(host[:, ::-1])[:, ::-1], host.astype(float)
    assert arrays.row_sums(array, len(host)).get().tolist() == exact.sum(axis=1).tolist()
    assert arrays.row_ends(array, len(host)).get().tolist() == [exact.min(1).tolist(), exact.max(1).tolist()]
    assert arrays.inner(array, array) == (exact * exact).sum()


@pytest.mark.parametrize("place", [0, 300, 39_999])
def test_one_nan_shows_in_the_extremes(cupy, place):
    assert np.isnan(arrays.ends(cupy.asarray(np.where(np.arange(40_000) == place, np.nan, 1)))).all()


@pytest.mark.parametrize(("to", "source"), list(itertools.product("fd", repeat=2)))
def test_scaled_sums_of_views(cupy, rng, to, source):
    hosts = rng.integers(9, size=(2, 3, 4, 5, 6)).astype(to), rng.integers(9, size=(6, 1, 3)).astype(source)
    results = []
    for out, other in (map(cupy.asarray, hosts), hosts):
        assign(out[0, ..., ::2], 7.0, 2.0)
        accumulate(out[:, ::-1, 1:], other.transpose(2, 1, 0)[::-1], -0.5)
        results.append(arrays.to_host(assign(out, out, 3.0)))
    assert np.array_equal(*results)


@pytest.mark.parametrize("size", [0, 1, 250, 251, 1777])
def test_large_arrays_cross_in_pinned_pieces(emulated, monkeypatch, rng, size):
    monkeypatch.setattr(transfers, "_PIECE", 1000)
    host = rng.random(2 * size).astype(">f4")[::2]
    assert np.array_equal(arrays.to_host(arrays.moved(host)), host)
    moves = [event for event in gpu.driver.log if event.kind in ("upload", "download")]
    assert all(event.name == "pinned" and event.size <= 1000 for event in moves)


def test_integers_go_up_once_and_come_down_as_they_are(emulated):
    image = (200 * scene((150, 160, 3))).clip(0, 255).astype(np.uint8)
    found = gputv.denoise(image, 20, backend="cuda")
    large = [event[:3] for event in gpu.driver.log if event.kind.endswith("load") and event.size > 20_000]
    assert large == [("upload", "pinned", image.nbytes), ("download", "pinned", image.nbytes)]
    np.testing.assert_allclose(found, gputv.denoise(image, 20), atol=1)


def test_tiles_travel_on_the_streams_of_their_threads(emulated):
    image = scene((300, 300)).astype(np.float32)
    found = gputv.denoise(image, 0.1, backend="cuda", memory="3MB", tol=0, max_iter=3)
    streams = {event.stream for event in gpu.driver.log if event.kind in ("upload", "download", "launch")}
    assert streams == {emulated.cuda.Stream.ptds.ptr}
    np.testing.assert_allclose(found, gputv.denoise(image, 0.1, tol=0, max_iter=3), atol=1e-5)


COLOUR = scene((12, 13, 3)).astype(np.float32)
CALLS = {
    "a mask for each channel": lambda put, **o: gputv.denoise(
        put(COLOUR), 0.1, missing=put(holes(COLOUR.shape)), **o
    ),
    "a mask alone": lambda put, **o: gputv.denoise(COLOUR[..., 0], 0.1, missing=put(holes((13, 12))).T, **o),
    "out alone": lambda put, **o: gputv.denoise(COLOUR, 0.1, out=put(0 * COLOUR), **o),
    "wide integers": lambda put, **o: gputv.denoise(
        put((99 * COLOUR[..., 0]).astype("i4")), 9, dtype="f4", **o
    ),
    "weight 0": lambda put, **o: gputv.denoise(put(COLOUR), 0, **o),
    "a batch": lambda put, **o: gputv.denoise(put(COLOUR), 0.1, batch_axis=0, **o),
    "a second exposure": lambda put, **o: gputv.denoise(put(COLOUR), second=put(COLOUR[::-1]), **o),
    "deblurring": lambda put, **o: gputv.deblur(put(COLOUR[..., 0]), put(ODD_PSF), 0.05, tol=1e-5, **o),
    "tiles": lambda put, **o: gputv.denoise(
        put(scene((300, 300))), 0.1, memory="4MB", tol=0, max_iter=2, **o
    ),
    "the noise of colour": lambda put, **o: gputv.estimate_noise(
        put(COLOUR), missing=put(holes(COLOUR.shape))
    ),
}


@pytest.mark.parametrize("name", ["cuda", "numpy"])
@pytest.mark.parametrize("call", CALLS)
def test_arrays_on_another_gpu(emulated, call, name):
    def put(array):
        with emulated.cuda.Device(1):
            return emulated.asarray(array)

    found, expected = CALLS[call](put, backend=name), CALLS[call](np.array)
    assert isinstance(found, np.ndarray) or found.device.id == 1
    assert emulated.cuda.Device().id == 0
    np.testing.assert_allclose(arrays.to_host(found), expected, atol=3e-3 * expected.max())


def test_a_copy_between_gpus_is_ordered_with_the_streams_of_both(emulated):
    with emulated.cuda.Device(1), emulated.cuda.Stream(non_blocking=True) as theirs:
        array = emulated.asarray(COLOUR)
        with emulated.cuda.Device(0), emulated.cuda.Stream(non_blocking=True) as ours:
            gpu.driver.log.clear()
            arrays.moved(array)
    before, *copy, after = [event for event in gpu.driver.log if event.kind in ("order", "launch")]
    assert (before.kind, before.stream, before.size) == ("order", ours.ptr, theirs.ptr)
    assert (after.kind, after.stream, after.size) == ("order", theirs.ptr, ours.ptr)
    assert [event.stream for event in copy] == [ours.ptr]


def test_tiles_wait_for_the_stream_of_the_caller_and_it_for_them(emulated):
    with emulated.cuda.Stream(non_blocking=True) as stream:
        image = emulated.asarray(scene((300, 300)))
        gpu.driver.log.clear()
        gputv.denoise(image, 0.1, memory="4MB", tol=0, max_iter=2)
    work = [event for event in gpu.driver.log if event.kind in ("sync", "launch", "download")]
    others = [k for k, event in enumerate(work) if event.stream != stream.ptr]
    assert (work[others[0] - 1].kind, work[others[0] - 1].stream) == ("sync", stream.ptr)
    assert work[others[-1]].kind == "sync"


@pytest.mark.parametrize("options", [{}, {"memory": "100KB"}])
def test_a_dask_array_of_cupy_chunks(emulated, options):
    image = dask.array.from_array(scene((50, 60)), (20, 25))
    chunks = image.map_blocks(emulated.asarray, meta=emulated.empty((0, 0)))
    found, wanted = (gputv.denoise(each, 0.1, backend="numpy", **options) for each in (chunks, image))
    assert np.array_equal(found, wanted)
