import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from support.dense import textbook_impedance

from stixpetsc._case.model import Case, Grid, Layer, Region, Stack, Stixel, Wave
from stixpetsc._physics.stack import Medium, Slab, decay_in_air, wave_admittance

FREE = Medium((), (), grounded=False)
seeded = settings(max_examples=40, deadline=None, derandomize=True)
layers = st.builds(
    Layer, thickness=st.floats(1e-4, 2e-2), permittivity=st.floats(1.1, 12), loss_tangent=st.sampled_from([0, 0.02, 1])
)
stacks = st.builds(
    Stack,
    above=st.lists(layers, max_size=3).map(tuple),
    below=st.lists(layers, min_size=1, max_size=3).map(tuple),
    backing=st.sampled_from(["ground", "air"]),
)
WAVENUMBERS = np.array([0, 0.317, 0.93, 1.371, 2.913, 17.3, 4000])


def case_on(stack):
    return Case(
        wave=Wave(frequency=1e10), stixel=Stixel(size_x=5e-3), grid=Grid(nx=1), stack=stack, sheet=(Region(metal=True),)
    )


def grounded(thickness, permittivity):
    return Medium((), (Slab(thickness, complex(permittivity)),), grounded=True)


def impedance(medium, frequency, k_rho):
    return medium.impedance(np.array(float(frequency)), np.asarray(k_rho, dtype=float) ** 2)


def test_free_space_gives_half_the_wave_impedance():
    assert impedance(FREE, 1, 0.6) == pytest.approx([0.5 / 0.8, 0.5 * 0.8])
    assert impedance(FREE, 1, 1.25) == pytest.approx([0.5j / 0.75, -0.5j * 0.75])
    assert wave_admittance(np.array(-2.0), np.array(1.44)) == pytest.approx([0.8, 1.25])


def test_waves_leave_or_decay_at_either_sign_of_frequency():
    assert decay_in_air(np.array([5.0, -5, 3, -3]), np.array([9.0, 9, 25, 25])) == pytest.approx([4j, -4j, 4, 4])


@seeded
@given(stack=stacks, frequency=st.sampled_from([1, 0.013, 2.7, -0.4, -1.9]))
def test_any_stack_matches_the_tangent_formulas(stack, frequency):
    case = case_on(stack)
    expected = textbook_impedance(case, frequency, WAVENUMBERS)
    np.testing.assert_allclose(impedance(Medium.of(case), frequency, WAVENUMBERS), expected, rtol=1e-9)


@seeded
@given(stack=stacks, frequency=st.floats(0.01, 4))
def test_the_impedance_is_passive_and_conjugate_at_negative_frequency(stack, frequency):
    medium = Medium.of(case_on(stack))
    both = np.array([[frequency], [-frequency]])
    positive, negative = np.moveaxis(medium.impedance(both, WAVENUMBERS**2) / both, 1, 0)
    np.testing.assert_allclose(negative, positive.conj(), rtol=1e-9)
    assert (positive.real >= -1e-9 * np.abs(positive)).all()


@pytest.mark.parametrize("sine", [0, 0.5, (4 / 5) ** 0.5])  # The last is Brewster's angle.
def test_a_thick_lossy_layer_reflects_as_fresnel_says(sine):
    permittivity = 4 - 1e-4j
    cosine, inside = np.sqrt(1 - sine**2), np.sqrt(permittivity - sine**2)
    fresnel = [
        (cosine - inside) / (cosine + inside),
        (inside - permittivity * cosine) / (inside + permittivity * cosine),
    ]
    total = 2 * np.array([cosine, 1 / cosine]) * impedance(grounded(1e7, permittivity), 1, sine)
    assert total - 1 == pytest.approx(fresnel, abs=1e-12)


def test_a_slab_transmits_as_airy_says():
    medium, carrier = Medium((), (Slab(0.9, 4 + 0j),), grounded=False), np.array(1.0)
    transmitted = 2 * impedance(medium, 1, 0) * medium.line("below", carrier, np.array(0.0)).transfer
    assert transmitted == pytest.approx([8 / 9 * np.exp(-1.8j) / (1 - np.exp(-3.6j) / 9)] * 2)


def test_zero_frequency_is_electrostatics():
    k = np.array([0.1, 3, 500])
    te, tm = impedance(grounded(0.2, 3.55), 0, k)
    assert not te.any()
    assert tm == pytest.approx(-1j * k / (1 + 3.55 / np.tanh(0.2 * k)))


@pytest.mark.parametrize("medium", [FREE, grounded(0.2, 3.55), Medium((Slab(1, 2 - 1j),), (), grounded=False)])
def test_a_uniform_static_charge_makes_no_tangential_field(medium):
    assert impedance(medium, 0, 0) == pytest.approx([0, 0], abs=1e-20)


def test_grazing_in_the_air_is_the_limit_from_either_side():
    assert impedance(grounded(0.3, 5), 1, 1) == pytest.approx([1j * np.tan(0.6) / 2, 0], abs=2e-6)
    assert np.isfinite(impedance(FREE, 1, 1)).all()


def test_grazing_in_the_dielectric_is_regular():
    assert impedance(grounded(0.3, 4), 1, 2) == pytest.approx([1j / (3**0.5 + 1 / 0.3), 0], abs=1e-14)


def test_a_half_wave_slab_is_a_short_circuit():
    assert impedance(grounded(np.pi / 2, 4), 1, 0) == pytest.approx([0, 0], abs=1e-14)


def test_a_surface_wave_pole_is_huge_but_finite():
    pole = brentq(lambda k: 4 * np.sqrt(k**2 - 1) - np.sqrt(4 - k**2) * np.tan(0.5 * np.sqrt(4 - k**2)), 1, 1.9)
    below, at, above = impedance(grounded(0.5, 4), 1, [pole - 1e-4, pole, pole + 1e-4])[1]
    assert 1e5 < abs(at) < 1e7
    assert below.imag * above.imag < -1e4


@pytest.mark.parametrize("permittivity", [4, 4 - 4j, 1 - 1e8j])
def test_deeply_evanescent_orders_see_two_half_spaces(permittivity):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        te, tm = impedance(grounded(1e3, permittivity), 1, 1e9)
    assert te == pytest.approx(0.5j / 1e9, rel=1e-9, abs=0)
    assert tm == pytest.approx(-1e9j / (1 + permittivity), rel=1e-9)
