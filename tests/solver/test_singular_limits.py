"""Where the Green's function or the formulation is singular, the answer is the limit or a named error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from support.cases import FREE_STANDING, MM, largest_difference, make_case, varactor_patch, with_solver

import stixpetsc as sp

WAVELENGTH = 299792458 / 1e10


def patch(period, stack, **options):
    sheet = [sp.Region(x=(-period / 4, period / 4), y=(-period / 4, period / 4), metal=True)]
    return sp.solve(make_case(sheet, 12, 12, stack=stack, size=period, tolerance=1e-8, **options))


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_exactly_normal_incidence(polarization):
    exact, near, tiny = (
        sp.solve(varactor_patch(0.4e-12, theta=theta, polarization=polarization)) for theta in (0, 1e-6, 1e-50)
    )
    assert largest_difference(exact, near) < 1e-7
    assert largest_difference(exact, tiny) < 1e-9


@pytest.mark.parametrize(("period", "theta"), [(WAVELENGTH, 0), (WAVELENGTH / 1.5, 30)])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_exactly_at_a_wood_anomaly(period, theta, polarization):
    at, below, above = (
        patch(period * (1 + step), FREE_STANDING, theta=theta, polarization=polarization) for step in (0, -1e-10, 1e-10)
    )
    assert abs(at.balance.error) < 1e-7
    # The answer has a square-root cusp there.
    assert at.order().amplitude == pytest.approx(below.order().amplitude, abs=1e-4)
    assert at.order().amplitude == pytest.approx(above.order().amplitude, abs=1e-4)


@pytest.mark.parametrize("modulated", [False, True])
def test_exactly_at_a_surface_wave_pole(modulated):
    thickness = 2 * np.pi * 3 * MM / WAVELENGTH

    def transverse_resonance(k):
        return np.sqrt(4 - k**2) * np.tan(np.sqrt(4 - k**2) * thickness) - 4 * np.sqrt(k**2 - 1)

    period = WAVELENGTH / brentq(transverse_resonance, 1, 1.99, xtol=1e-16, rtol=1e-15)
    stack = sp.Stack(below=(sp.Layer(thickness=3 * MM, permittivity=4),))

    def solve(size):
        if not modulated:
            return patch(size, stack, polarization="TM")
        sheet = [sp.Region(capacitance=sp.Sine(mean=0.1e-12, depth=0.5))]
        return sp.solve(
            make_case(sheet, 8, 1, 9, ratio=0.01, stixels=2, stack=stack, size=size, polarization="TM", tolerance=1e-8)
        )

    at, below, above = (solve(period * (1 + step)) for step in (0, -1e-5, 1e-5))
    assert abs(at.balance.error) < 1e-7
    assert at.order().amplitude == pytest.approx((below.order().amplitude + above.order().amplitude) / 2, abs=1e-5)


def test_where_a_layer_is_exactly_at_cutoff_or_half_a_wave_thick():
    cutoff = sp.Stack(below=(sp.Layer(thickness=2 * MM, permittivity=4),))
    at, near = (patch(WAVELENGTH / 2 * (1 + step), cutoff) for step in (0, 1e-9))
    assert largest_difference(at, near) < 1e-6
    shorted = sp.Stack(below=(sp.Layer(thickness=WAVELENGTH / 4, permittivity=4),))
    assert patch(6 * MM, shorted).order().amplitude == pytest.approx(-1, abs=1e-9)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_near_grazing(polarization):
    result = sp.solve(
        make_case(
            [sp.Region(resistance=200)],
            4,
            4,
            stack=FREE_STANDING,
            theta=89.999,
            phi=25,
            polarization=polarization,
            tolerance=1e-9,
        )
    )
    cosine = np.cos(np.radians(89.999))
    wave = 376.730313412 * (1 / cosine if polarization == "TE" else cosine)
    assert result.order(polarization=polarization).amplitude == pytest.approx(-wave / (wave + 400), abs=1e-8)
    assert abs(patch(6 * MM, FREE_STANDING, theta=89.999, polarization=polarization).balance.error) < 1e-6


def test_grazing_is_refused():
    with pytest.raises(sp.CaseError, match=r"wave\.theta.*graz"):
        make_case([sp.Region(metal=True)], 2, theta=90)


@pytest.mark.parametrize(("thickness", "loss"), [(50.0, 0.1), (5 * MM, 1e8)])
def test_a_thick_or_very_lossy_layer_is_a_half_space(thickness, loss):
    layer = sp.Layer(thickness=thickness, permittivity=4, loss_tangent=loss)
    grounded, open_backed = (
        patch(6 * MM, sp.Stack(below=(layer,), backing=backing), theta=20) for backing in ("ground", "air")
    )
    assert largest_difference(grounded, open_backed) < 1e-8
    assert abs(open_backed.balance.error) < 1e-7
    index = np.sqrt(4 * (1 - 1j * loss))
    assert patch(6 * MM, sp.Stack(above=(layer,), backing="air")).order().amplitude == pytest.approx(
        (1 - index) / (1 + index), abs=1e-9
    )


@pytest.mark.parametrize("theta", [0, 25])
@pytest.mark.parametrize("preconditioner", ["lti", "resonant"])
def test_a_harmonic_at_zero_frequency_on_metal(theta, preconditioner):
    case = with_solver(
        varactor_patch(harmonics=9, ratio=0.5, stixels=2, theta=theta), tolerance=1e-9, preconditioner=preconditioner
    )
    at, below, above = (
        sp.solve(replace(case, modulation=replace(case.modulation, frequency=5e9 * (1 + step))))
        for step in (0, -1e-5, 1e-5)
    )
    assert at.balance.manley_rowe == pytest.approx(1, abs=1e-8)
    for harmonic in (0, 2, -4):
        limit = (below.order(harmonic).amplitude + above.order(harmonic).amplitude) / 2
        assert at.order(harmonic).amplitude == pytest.approx(limit, abs=1e-7)


def test_a_steady_current_is_refused_with_its_cause():
    case = make_case([sp.Region(resistance=sp.Sine(mean=100, depth=0.5))], 2, 1, 7, ratio=0.5)
    with pytest.raises(sp.CaseError, match=r"sheet\[0\].resistance: harmonic -2 is at zero frequency.*Detune"):
        sp.solve(case)
