import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import iv

from stixpetsc._physics.fourier import Periodic, two_sided

seeded = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize("count", [1, 2, 300, 20001])
def test_a_sawtooth(count):
    expected = np.concatenate([[0.5], 0.5j / (np.pi * np.arange(1, count))])
    np.testing.assert_allclose(Periodic(lambda t: t).coefficients(count), expected, rtol=0, atol=1e-13)


@seeded
@given(start=st.floats(0, 0.99), width=st.floats(0.002, 0.99), declared=st.booleans(), count=st.integers(1, 700))
def test_a_pulse_whether_or_not_its_jumps_are_declared(start, width, declared, count):
    pulse = Periodic(lambda t: 1.0 * ((t - start) % 1 < width), (start, (start + width) % 1) if declared else ())
    k = np.arange(count)
    expected = width * np.sinc(k * width) * np.exp(-2j * np.pi * k * (start + width / 2))
    np.testing.assert_allclose(pulse.coefficients(count), expected, rtol=0, atol=1e-11)


def test_a_declared_pulse_narrower_than_any_sampling():
    pulse = Periodic(lambda t: 1.0 * ((t >= 0.3) & (t < 0.3 + 1e-7)), (0.3, 0.3 + 1e-7))
    assert np.abs(pulse.coefficients(5)) == pytest.approx(1e-7, rel=1e-6, abs=0)


def test_an_undeclared_kink():
    k = np.arange(200)
    expected = 2 / np.pi / (1 - 4 * k**2) * np.exp(-2j * np.pi * k * 0.123)
    rectified = Periodic(lambda t: np.abs(np.sin(np.pi * (t - 0.123))))
    np.testing.assert_allclose(rectified.coefficients(200), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [60, 5000])
def test_a_smooth_function_has_a_narrow_band(count):
    coefficients = Periodic(lambda t: np.exp(3 * np.cos(2 * np.pi * t))).coefficients(count)
    np.testing.assert_allclose(coefficients, iv(np.arange(count), 3), rtol=0, atol=1e-13)
    assert not coefficients[25:].any()


def test_a_sharp_peak():
    depth = 0.999999
    root = np.sqrt(1 - depth**2)
    coefficients = Periodic(lambda t: 1 / (1 - depth * np.cos(2 * np.pi * (t - 0.5)))).coefficients(50)
    np.testing.assert_allclose(coefficients, (-depth / (1 + root)) ** np.arange(50) / root, rtol=1e-8)


def test_noise_is_refused():
    generator = np.random.default_rng(0)
    with pytest.raises(ValueError, match="too rough"):
        Periodic(lambda t: generator.random(t.shape)).coefficients(3)


def test_it_repeats_and_never_reaches_the_end_of_the_period():
    values = Periodic(lambda t: t)(np.array([-0.25, 1, 2.5, -1e-20]))
    assert values == pytest.approx([0.75, 0, 0.5, 1])
    assert values[-1] < 1


def test_two_sided_coefficients_rebuild_the_function():
    function, times = Periodic(lambda t: 2 + np.sin(2 * np.pi * t) - np.cos(4 * np.pi * t + 1)), np.linspace(0, 1, 7)
    rebuilt = np.exp(2j * np.pi * np.outer(times, np.arange(-3, 4))) @ two_sided(function.coefficients(4))
    assert rebuilt == pytest.approx(function(times))
