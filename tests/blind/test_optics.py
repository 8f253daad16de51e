"""Microscope PSFs against closed forms."""

import numpy as np
import pytest
from scipy import integrate, signal, special

import gputv
from gputv.psf import confocal, widefield


def airy(v):
    return (2 * special.j1(v + 1e-12) / (v + 1e-12)) ** 2


def optical(shape, step, na, microns):
    """The distance from the axis, in optical units."""
    return 2 * np.pi * na / microns * step * np.hypot(*(np.indices(shape) - shape[0] // 2))


def test_at_a_low_aperture_the_focus_is_airys():
    psf = widefield(0.1, 500, (0.1, 0.1), 1.0, shape=(161, 161))
    np.testing.assert_allclose(psf / psf.max(), airy(optical(psf.shape, 0.1, 0.1, 0.5)), atol=2e-3)


@pytest.mark.parametrize(("na", "index"), [(0.1, 1.0), (0.75, 1.0), (1.4, 1.518)])
def test_along_the_axis_it_is_the_transform_of_the_aperture(na, index):
    """There the integral is over ``c = cos θ``, of ``sqrt(c) exp(i k z c)``, and at a low NA it is a sinc."""
    k, edge = 2 * np.pi * index / 0.5, np.sqrt(1 - (na / index) ** 2)
    step = 2 * np.pi / k / (1 - edge) / 40
    psf = widefield(na, 500, (step, 0.005 / na, 0.005 / na), index, shape=(161, 1, 1)).ravel()
    depths = step * np.arange(-80, 81)
    wanted = [
        abs(integrate.quad(lambda c, z=z: np.sqrt(c) * np.exp(1j * k * z * c), edge, 1, complex_func=True)[0])
        ** 2
        for z in depths
    ]
    np.testing.assert_allclose(psf / psf.max(), wanted / np.max(wanted), atol=2e-3)
    if na < 0.2:
        np.testing.assert_allclose(psf / psf.max(), np.sinc(depths / step / 40) ** 2, atol=2e-3)


def test_every_slice_holds_the_same_light():
    sums = widefield(0.8, 520, (0.5, 0.15, 0.15), 1.33, shape=(9, 201, 201)).sum(axis=(1, 2))
    np.testing.assert_allclose(sums, 1 / 9, rtol=0.01)


@pytest.mark.parametrize("kind", [widefield, confocal])
def test_a_large_voxel_is_the_sum_of_small_ones(kind):
    fine = kind(1.2, 455, (0.1, 0.1, 0.1), 1.33, shape=(25, 35, 35))
    coarse = kind(1.2, 455, (0.5, 0.5, 0.5), 1.33, shape=(5, 7, 7))
    np.testing.assert_allclose(
        coarse, fine.reshape(5, 5, 7, 5, 7, 5).sum(axis=(1, 3, 5)), atol=2e-3 * coarse.max()
    )


@pytest.mark.parametrize("pinhole", [0, 1, 2.5])
def test_a_confocal_is_the_excitation_times_the_emission_through_the_pinhole(pinhole):
    psf = confocal(0.1, 550, (0.1, 0.1), 1.0, pinhole=pinhole, excitation=480, shape=(101, 101))
    v = optical((301, 301), 0.1, 0.1, 0.55)
    passed = signal.fftconvolve(airy(v), v <= 3.8317 * pinhole, "same")[100:-100, 100:-100]
    wanted = airy(optical(psf.shape, 0.1, 0.1, 0.48)) * passed
    np.testing.assert_allclose(psf / psf.max(), wanted / wanted.max(), atol=4e-3)


@pytest.mark.parametrize("kind", [widefield, confocal])
def test_each_channel_has_its_wavelength(kind):
    both = kind(1.4, [450, 650], (0.2, 0.07, 0.07), 1.518, shape=(9, 15, 15), channel_axis=0)
    assert np.allclose(both[1], kind(1.4, 650, (0.2, 0.07, 0.07), 1.518, shape=(9, 15, 15)))
    assert both[0].max() > 1.5 * both[1].max()


def test_a_confocal_psf_is_cut_only_where_it_is_dark():
    psf = confocal(1.4, 520, (0.15, 0.05, 0.05), 1.518)
    wider = confocal(1.4, 520, (0.15, 0.05, 0.05), 1.518, shape=[2 * n + 1 for n in psf.shape])
    assert wider.max() > 0.93 * psf.max()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1.4, 520, 0.1, 1.33), "index is higher"),
        ((1.2, 0.52, 0.1, 1.33), "nanometres"),
        ((1.2, 520, (200, 65, 65), 1.33), "micrometres"),
        ((1.2, 520, (2e-7, 6e-8, 6e-8), 1.33), "micrometres"),
        ((1.2, 520, (0.1,), 1.33), "voxel_size must be"),
        ((-1, 520, 0.1, 1.33), "positive"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(gputv.ParameterError, match=words):
        widefield(*arguments)
