import sys
import types

import numpy as np
import pytest
from click.testing import CliRunner

import gputv
from gputv._api.checking import devices
from gputv._api.running import budget
from gputv._backends.cuda import availability, workspace
from gputv._cli.main import main

from ...emulation import gpu
from ...samples import ODD_PSF, holes, scene

IMAGE = scene((12, 13)).astype(np.float32)


@pytest.mark.parametrize("dtype", [np.uint8, np.float16, np.float32])
def test_a_device_array_comes_back_as_one(cupy, dtype):
    image = (200 * scene((9, 10, 3))).clip(0, 255).astype(dtype)
    for options in (
        {"weight": 20},
        {},
        {"weight": [10, 20, 30], "batch_axis": 2},
        {"weight": 20, "backend": "numpy"},
    ):
        found = gputv.denoise(cupy.asarray(image), **options)
        assert isinstance(found, cupy.ndarray)
        assert found.dtype == dtype
        np.testing.assert_allclose(found.get(), gputv.denoise(image, **options), atol=1)


def test_masks_psfs_and_out_on_the_device(cupy):
    out, missing = cupy.zeros(IMAGE.shape, np.float32), holes(IMAGE.shape)
    assert (
        gputv.deblur(cupy.asarray(IMAGE), cupy.asarray(ODD_PSF), 0.05, missing=cupy.asarray(missing), out=out)
        is out
    )
    np.testing.assert_allclose(out.get(), gputv.deblur(IMAGE, ODD_PSF, 0.05, missing=missing), atol=2e-3)
    assert gputv.estimate_noise(cupy.asarray(IMAGE)) == gputv.estimate_noise(IMAGE)


def test_the_work_is_done_on_the_arrays_own_device(emulated):
    with emulated.cuda.Device(1):
        image = emulated.asarray(IMAGE)
    gpu.driver.log.clear()
    found = gputv.denoise(image, 0.1, backend="cuda", full_output=True)
    assert (found.image.device.id, found.backend, gpu.count("upload")) == (1, "cuda", 0)


def test_dlpack_tensors(emulated):
    on_gpu, on_cpu = (
        types.SimpleNamespace(__dlpack__=array.__dlpack__, __dlpack_device__=array.__dlpack_device__)
        for array in (emulated.asarray(IMAGE), IMAGE)
    )
    np.testing.assert_allclose(gputv.denoise(on_gpu, 0.1).get(), gputv.denoise(on_cpu, 0.1), atol=1e-5)


def test_auto_takes_the_gpu_only_for_large_images(emulated, monkeypatch):
    monkeypatch.setattr(devices, "_LEAST_FOR_GPU", 100)
    found = gputv.denoise(IMAGE, 0.1, full_output=True)
    assert (found.backend, type(found.image)) == ("cuda", np.ndarray)
    assert gputv.denoise(IMAGE[:5], 0.1, full_output=True).backend != "cuda"
    assert gputv.denoise(IMAGE, 0.1, batch_axis=0, full_output=True).backend == "cuda"


def test_auto_streams_through_a_small_gpu_what_it_can_and_leaves_the_rest_to_the_cpu(emulated, monkeypatch):
    image, quick = scene((200, 210)), {"tol": 0, "max_iter": 2, "full_output": True}
    monkeypatch.setattr(devices, "_LEAST_FOR_GPU", 100)
    monkeypatch.setattr(budget, "_SURELY_FITS", 0)
    monkeypatch.setattr(budget, "_ALWAYS_FITS", 0)
    monkeypatch.setattr("gputv._backends.cuda.backend.CudaBackend.free_memory", lambda _: 2_000_000)
    assert gputv.denoise(image, 0.1, **quick).backend == "cuda"
    with pytest.warns(UserWarning, match="too small for this solve.*Continuing on the CPU"):
        assert gputv.denoise(image, 0.1, model=gputv.CTGV(budget=1), **quick).backend != "cuda"


def raising(error):
    def call(*args, **options):
        raise error

    return call


def exhausted(cupy):
    return raising(cupy.cuda.memory.OutOfMemoryError(1, 1))


def _no_device(cupy, patch, status, driver=0):
    patch.setattr(cupy.cuda.runtime, "getDeviceCount", raising(cupy.cuda.runtime.CUDARuntimeError(status)))
    patch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda: driver)


FAULTS = {
    "CuPy is not installed.*cuda12": lambda cupy, patch: patch.setitem(sys.modules, "cupy", None),
    "no NVIDIA driver": lambda cupy, patch: _no_device(cupy, patch, 35),
    "too old.*CUDA 11.4": lambda cupy, patch: _no_device(cupy, patch, 35, 11040),
    "no NVIDIA GPU is visible": lambda cupy, patch: _no_device(cupy, patch, 100),
    "library or header is missing.*libnvrtc": lambda cupy, patch: patch.setattr(
        availability, "compiled", raising(RuntimeError("libnvrtc.so"))
    ),
    "out of memory": lambda cupy, patch: patch.setattr(cupy, "empty", exhausted(cupy)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_has_its_message_and_auto_goes_on(emulated, monkeypatch, message):
    with monkeypatch.context() as patch:
        patch.setattr(devices, "_LEAST_FOR_GPU", 1)
        FAULTS[message](emulated, patch)
        with pytest.raises(gputv.BackendUnavailable, match=message):
            gputv.denoise(IMAGE, 0.1, backend="cuda")
        with pytest.warns(UserWarning, match=message):
            assert gputv.denoise(IMAGE, 0.1, full_output=True).backend != "cuda"


def test_running_out_of_memory_during_a_solve(emulated, monkeypatch):
    image = emulated.asarray(IMAGE)
    gputv.denoise(image, 0.1)
    monkeypatch.setattr(workspace._Launches, "buffer", exhausted(emulated))
    with pytest.raises(MemoryError, match="memory="):
        gputv.denoise(image, 0.1, backend="cuda")
    with pytest.warns(UserWarning, match="Continuing on the CPU"):
        assert np.array_equal(gputv.denoise(image, 0.1).get(), gputv.denoise(IMAGE, 0.1))


def test_auto_distrusts_a_device_that_computes_wrongly(emulated, monkeypatch):
    original = workspace.value_table
    monkeypatch.setattr(workspace, "value_table", lambda *arguments: 1.01 * original(*arguments))
    with pytest.warns(UserWarning, match="disagrees"):
        assert gputv.denoise(emulated.asarray(IMAGE), 0.1, full_output=True).backend != "cuda"
    assert "MISMATCH" in CliRunner().invoke(main, ["doctor"]).output


def test_doctor_compares_the_back_ends(cupy):
    result = CliRunner().invoke(main, ["doctor"])
    assert result.exit_code == 0, result.output
    assert "cuda    available" in result.output
    assert "The back ends agree" in result.output
