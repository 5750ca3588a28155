import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stixpetsc._case.model import Case, Grid, Modulation, Region, Stack, Stixel, Wave
from stixpetsc._physics.floquet import Lattice, harmonic_numbers

WAVELENGTH = 299792458 / 1e10


def lattice_of(size=(0.2, 0.2), ratio=2.5e-6, stixels=20, direction="+x", **angles):
    case = Case(
        wave=Wave(frequency=1e10, **angles),
        stixel=Stixel(size_x=size[0] * WAVELENGTH, size_y=size[1] * WAVELENGTH),
        modulation=Modulation(frequency=ratio * 1e10, stixels=stixels, direction=direction),
        stack=Stack(backing="air"),
        sheet=(Region(metal=True),),
        grid=Grid(nx=1),
    )
    return Lattice.of(case)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    size=st.tuples(st.floats(0.05, 1.5), st.floats(0.05, 1.5)),
    ratio=st.sampled_from([1e-6, 0.1, 0.5, 0.8]),
    stixels=st.integers(1, 5),
    sign=st.sampled_from([1, -1]),
    theta=st.floats(0, 85),
    phi=st.floats(-180, 180),
)
def test_propagating_orders_match_a_search(size, ratio, stixels, sign, theta, phi):
    lattice = lattice_of(size, ratio, stixels, "+x" if sign > 0 else "-x", theta=theta, phi=phi)
    sine, azimuth = math.sin(math.radians(theta)), math.radians(phi)
    expected = {}
    for nu, p, q in itertools.product(range(-3, 4), range(-35, 36), range(-7, 8)):
        kx, ky = sine * math.cos(azimuth) + p / (stixels * size[0]), sine * math.sin(azimuth) + q / size[1]
        if (p - sign * nu) % stixels == 0 and math.hypot(kx, ky) < abs(1 + nu * ratio) * (1 - 5e-13):
            expected[nu, p, q] = complex(kx, ky) / (1 + nu * ratio)
    orders = lattice.propagating(harmonic_numbers(7))
    assert list(zip(*orders, strict=True)) == list(expected)
    polar, around = np.radians(lattice.angles(*orders))
    assert np.sin(polar) * np.exp(1j * around) == pytest.approx(list(expected.values()), abs=1e-9)


def test_the_papers_beam_leaves_at_42_degrees():
    one = np.array(1)
    assert lattice_of(theta=25).angles(one, one, np.array(0)) == pytest.approx((42.27, 0), abs=0.005)


def test_a_grazing_order_does_not_propagate():
    assert lattice_of(size=(1, 1), stixels=1).propagating(np.array([0]))[1].tolist() == [0]
    assert lattice_of(size=(1.001, 1), stixels=1).propagating(np.array([0]))[1].tolist() == [-1, 0, 1]


@pytest.mark.parametrize("count", [3, 7, 20, 49])
def test_a_static_harmonic_is_exactly_static_and_bound(count):
    lattice = lattice_of(ratio=1 / count, stixels=1)
    assert lattice.frequency(np.array(-count)) == 0
    assert lattice.propagating(np.array([-count]))[0].size == 0


def test_normal_incidence_takes_its_axes_from_phi():
    assert lattice_of(phi=90).tm_direction(np.array(0.0), np.array(0.0)) == (0, 1)
    assert lattice_of(theta=30, phi=180).ky0 == 0
