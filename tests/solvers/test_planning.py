"""One plan serves memory, tiles and batches, so they decide alike."""

import json
import tracemalloc

import numpy as np
import pytest

import gputv
from gputv._api.checking.arguments import check
from gputv._api.checking.request import Settings
from gputv._api.running import budget
from gputv._solvers import minimise
from gputv._solvers.methods import as_method
from gputv._tiles.checkpoint import Checkpoint

from ..samples import holes, scene

FLAT, LINE = (300, 320), gputv.psf.motion(9, 30)


@pytest.mark.parametrize("backend", ["numpy", "native"], indirect=True)
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        (FLAT, "f4", {}),
        (FLAT, "u1", {"model": "tgv"}),
        ((*FLAT, 3), "f8", {}),
        ((40, 42, 44), "f4", {"model": "tgv", "noise": "poisson"}),
        (FLAT, "f4", {"missing": holes(FLAT), "weight_map": scene(FLAT)}),
        (FLAT, "f4", {"model": "ctgv"}),
        (FLAT, "f4", {"psf": LINE}),
        (FLAT, "f8", {"psf": LINE, "noise": "poisson"}),
        (FLAT, "f4", {"psf": LINE, "model": "tgv", "boundary": "periodic"}),
        ((40, 42, 44), "f4", {"psf": np.ones((3, 5, 5)), "noise": "impulse"}),
        (FLAT, "f4", {"method": "chambolle-pock", "model": "tgv"}),
        (FLAT, "f4", {"method": "dr-pcg"}),
    ],
)
def test_the_estimate_is_within_a_fifth_of_the_peak(backend, shape, dtype, options):
    options = dict(options)
    method, image = options.pop("method", "auto"), (100 * scene(shape)).astype(dtype)
    problem = gputv.Problem(image, 0.1 if "psf" in options or "noise" in options else 10, **options)
    for _ in range(2):  # the first makes the imports
        tracemalloc.start()
        gputv.solve(problem, backend=backend, method=method, tol=0, max_iter=3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert budget.bytes_in_memory(check(problem, Settings(backend, as_method(method)))) == pytest.approx(
        peak, rel=0.2
    )


@pytest.mark.parametrize("options", [{}, {"model": "tgv"}, {"psf": gputv.psf.motion(5, 30)}])
def test_so_it_is_of_a_gpus_pool(cupy, options):
    class Watch(cupy.cuda.MemoryHook):
        peak = 0

        def malloc_postprocess(self, **_):
            self.peak = max(self.peak, pool.used_bytes())

    problem, pool = (
        gputv.Problem(scene((70, 80)).astype("f4"), 0.01, **options),
        cupy.get_default_memory_pool(),
    )
    before = pool.used_bytes()
    with Watch() as watch:
        gputv.solve(problem, backend="cuda", tol=0, max_iter=3)
    estimate = budget.bytes_in_memory(check(problem, Settings("cuda")))
    assert estimate == pytest.approx(watch.peak - before, rel=0.2)


STEPS = np.kron(np.eye(2), np.ones((30, 35)))
EDGES = (np.diff(STEPS, axis=0, append=STEPS[-1:]) != 0) | (np.diff(STEPS, append=STEPS[:, -1:]) != 0)


@pytest.mark.usefixtures("native_budgets")
@pytest.mark.parametrize(
    ("image", "weight", "options", "wanted"),
    [
        (scene((60, 70)), 1e4, {}, scene((60, 70)).mean()),
        (scene((61, 71)), 1e4, {"noise": "impulse"}, np.median(scene((61, 71)))),
        (np.ones((60, 70, 1)) * [0.2, 0.5, 0.9], 0.1, {"bounds": (0, 0.8)}, [0.2, 0.5, 0.8]),
        (STEPS, 0.3, {"weight_map": ~EDGES}, STEPS),
    ],
)
def test_tiles_have_every_closed_form(backend, monkeypatch, image, weight, options, wanted):
    monkeypatch.setattr(budget, "tile_budget", lambda request: 400_000)
    found = gputv.denoise(image, weight, backend=backend, full_output=True, **options)
    assert (found.iterations, found.converged) == (0, True)
    np.testing.assert_allclose(found.image, np.broadcast_to(wanted, image.shape), atol=1e-12)


COLOUR = np.stack([scene((60, 70), seed=seed) for seed in range(3)], axis=-1)


def test_gaussian_noise_is_the_same_by_any_name(backend):
    named, mixed = (
        gputv.denoise(COLOUR, noise=noise, backend=backend, full_output=True)
        for noise in ("gaussian", gputv.Mixed(0, 1))
    )
    assert mixed.channels == named.channels == "decorrelated"
    assert np.array_equal(mixed.image, named.image)


@pytest.mark.usefixtures("native_budgets")
def test_a_run_whose_mixed_noise_kept_the_channels_coupled_resumes_so(monkeypatch, tmp_path):
    def save(self, folder, original=Checkpoint.save):
        original(self, folder)
        raise KeyboardInterrupt

    options = {"noise": gputv.Mixed(0, 1), "memory": "400KB", "tol": 0, "max_iter": 30}
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save)
        with pytest.raises(KeyboardInterrupt):
            gputv.denoise(COLOUR, channels="coupled", checkpoint=tmp_path, **options)
    assert (
        json.loads((tmp_path / "solve-0" / "checkpoint.json").read_text())["schedule"]["first"]["blurred"]
        == []
    )
    wanted = gputv.denoise(COLOUR, channels="coupled", **options)
    assert np.array_equal(gputv.denoise(COLOUR, checkpoint=tmp_path, **options), wanted)


@pytest.mark.parametrize("stop_at", [None, 0, 2, 5])
def test_a_callback_leaves_a_batch_together_and_sees_what_it_would_alone(backend, monkeypatch, stop_at):
    stack, sizes, together = (
        np.stack([scene((12, 14), seed=seed) for seed in range(5)]),
        [],
        minimise.solve_together,
    )
    monkeypatch.setattr(
        minimise,
        "solve_together",
        lambda plan, fields, *a: sizes.append(len(fields.places)) or together(plan, fields, *a),
    )

    def watched(restore):
        def callback(found):
            seen.append(found.iterations)
            if len(seen) - 1 == stop_at:
                raise StopIteration

        seen = []
        return restore(weight=0.2, tol=1e-5, backend=backend, callback=callback), seen

    batch, seen = watched(lambda **options: gputv.denoise(stack, batch_axis=0, **options))
    alone, wanted = watched(lambda **options: [gputv.denoise(image, **options) for image in stack])
    assert (sum(sizes), seen) == (5, wanted)
    np.testing.assert_allclose(batch, alone, atol=1e-12)


def test_a_batch_is_refused_what_each_item_would_be():
    with pytest.raises(gputv.UnsupportedError, match="r other than 2"):
        gputv.denoise(scene((5, 8, 9)), 0.1, model=gputv.Huber(0.05, 3), method="pdr", batch_axis=0)
