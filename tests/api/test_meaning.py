"""Arrays whose buffer does not hold their whole meaning."""

import dask.array
import numpy as np
import pytest
from PIL import Image

import gputv

from ..samples import holes, scene

IMAGE, MISSING = scene((20, 24)), holes((20, 24))
MASKED = np.ma.array(np.where(MISSING, 1e3, IMAGE), mask=MISSING)
QUICK = {"tol": 0, "max_iter": 9}


@pytest.mark.parametrize(
    "image", [MASKED, dask.array.from_array(MASKED, 10), list(MASKED)], ids=["numpy", "dask", "list"]
)
@pytest.mark.parametrize("more", [None, np.eye(20, 24, dtype=bool)])
def test_a_mask_counts_as_missing(image, more):
    wanted = gputv.denoise(IMAGE, 0.1, missing=MISSING if more is None else MISSING | more, **QUICK)
    np.testing.assert_allclose(gputv.denoise(image, 0.1, missing=more, **QUICK), wanted, atol=1e-12)


def test_a_mask_in_compat():
    wanted = gputv.denoise(IMAGE, 0.1, missing=MISSING, tol=1e-6)
    np.testing.assert_allclose(
        gputv.compat.denoise_tv_chambolle(MASKED)[~MISSING], wanted[~MISSING], atol=2e-3
    )


def test_a_masked_psf_is_refused():
    with pytest.raises(ValueError, match="psf has masked"):
        gputv.deblur(IMAGE, np.ma.masked_equal(np.eye(3), 0), 0.1)


def test_a_palette_picture_is_its_colours():
    picture = Image.fromarray((200 * scene((9, 9, 3))).astype(np.uint8)).quantize(16)
    assert np.array_equal(gputv.denoise(picture, 0), picture.convert("RGB"))


def test_tensors():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(IMAGE, dtype=torch.bfloat16, requires_grad=True)
    weights = torch.tensor([0.125] * 20, dtype=torch.bfloat16, requires_grad=True)
    plain = tensor.detach().float().numpy()
    assert np.array_equal(gputv.denoise(tensor, weights[0]), gputv.denoise(plain, 0.125))
    assert np.array_equal(
        gputv.denoise(tensor, weights, batch_axis=0), gputv.denoise(plain, 0.125, batch_axis=0)
    )
    negated = torch.tensor(1j * IMAGE).conj().imag
    assert np.array_equal(gputv.denoise(negated, 0), -IMAGE)
