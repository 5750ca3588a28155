"""Modulated sheets against reference values, closed forms, conservation laws and other methods."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import (
    BOARD,
    EXAMPLES,
    FREE_STANDING,
    MM,
    SANDWICH,
    amplitudes,
    largest_difference,
    make_case,
    paper_case,
    varactor_patch,
)
from support.time_domain import reflected_harmonics

import stixpetsc as sp

PF = 1e-12


# From a separate implementation of the same discretisation.
@pytest.mark.parametrize(
    ("letter", "polarization", "nx", "harmonics", "order", "amplitude", "power", "carrier"),
    [
        ("a", "TE", 55, 323, (1, 1), -0.98250 - 0.01006j, 0.96541, None),
        ("a", "TM", 465, 79, (1, 1), -0.80724 - 0.35244j, 0.77585, None),
        ("b", "TE", 301, 601, (3, 0), 0.19403 + 0.80267j, 0.68192, None),
        ("b", "TM", 301, 601, (3, 0), -0.90231 + 0.08750j, 0.82183, None),
        ("c", "TE", 301, 101, (1, 1), -0.32027 - 0.61618j, 0.48225, 0.00077),
        ("c", "TM", 301, 101, (1, 1), -0.13316 - 0.57675j, 0.35037, 0.00090),
    ],
)
def test_the_papers_cases(letter, polarization, nx, harmonics, order, amplitude, power, carrier):
    result = sp.solve(paper_case(letter, polarization=polarization, nx=nx, harmonics=harmonics))
    assert result.order(*order).amplitude == pytest.approx(amplitude, abs=2e-4)
    assert result.order(*order).power == pytest.approx(power, abs=2e-4)
    assert result.balance.manley_rowe == pytest.approx(1, abs=1e-8)
    if carrier:
        assert result.order(0, 0).power == pytest.approx(carrier, abs=1e-5)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("amplitude", [0.7, 3**0.5])
def test_a_uniform_resonant_sine_has_its_closed_form(polarization, amplitude):
    sheet = [sp.Region(capacitance=sp.ResonantSine(amplitude=amplitude))]
    result = sp.solve(make_case(sheet, 1, 1, 101, ratio=1e-10, theta=25, polarization=polarization))
    assert result.order(0).amplitude == pytest.approx(2 / np.hypot(1, amplitude) - 1, abs=1e-7)
    if amplitude > 1:
        for harmonic in (-3, -1, 1, 2, 5):
            assert result.order(harmonic).power == pytest.approx(3.0 ** -abs(harmonic), abs=1e-7)


def test_a_uniform_sawtooth_has_its_closed_form():
    sheet = [sp.Region(capacitance=sp.SawtoothPhase(span=330))]
    result = sp.solve(make_case(sheet, 1, 1, 20001, ratio=1e-12, theta=25, tolerance=1e-8))
    for harmonic in range(-3, 5):
        assert abs(result.order(harmonic).amplitude) == pytest.approx(abs(np.sinc(330 / 360 - harmonic)), abs=1e-4)


def supercell_of(case):
    """The same surface as one stixel of L times the width, with every delay written out. L is odd."""
    count, width = case.modulation.stixels, case.stixel.size_x
    sign = 1 if case.modulation.direction == "+x" else -1
    sheet = []
    for region in case.sheet:
        for stixel in range(-(count // 2), count // 2 + 1):
            low, high = region.x or (-width / 2, width / 2)
            value = region.capacitance
            if isinstance(value, sp.Sine):
                value = replace(value, phase=value.phase - 360 * sign * stixel / count)
            elif isinstance(value, sp.Switch):
                value = replace(value, delay=(value.delay + sign * stixel / count) % 1)
            sheet.append(replace(region, x=(low + stixel * width, high + stixel * width), capacitance=value))
    return replace(
        case,
        sheet=sheet,
        stixel=sp.Stixel(size_x=count * width, size_y=case.stixel.size[1]),
        grid=replace(case.grid, nx=count * case.grid.nx),
        modulation=replace(case.modulation, stixels=1),
    )


SWITCHED = [sp.Region(capacitance=sp.Switch(on=0.6 * PF, off=0.25 * PF, duty=0.3))]


@pytest.mark.parametrize(
    "case",
    [
        make_case(SWITCHED, 6, 1, 21, ratio=0.02, stixels=5, theta=25),
        make_case(SWITCHED, 5, 2, 11, ratio=0.3, stixels=3, direction="-x", theta=25, phi=70, polarization="LHCP"),
        varactor_patch(harmonics=9, ratio=0.05, stixels=3),
        varactor_patch(harmonics=7, ratio=0.2, stixels=3, direction="-x", stack=SANDWICH),
    ],
    ids=["TE", "conical", "patterned", "patterned, backward"],
)
def test_one_stixel_equals_the_whole_supercell(case):
    stixel, supercell = sp.solve(case), sp.solve(supercell_of(case))
    assert sum(order.power for order in stixel.orders if order.harmonic) > 1e-6
    assert largest_difference(stixel, supercell) < 1e-9


@pytest.mark.parametrize("ratio", [0.37, 0.5], ids=["negative frequencies", "a zero frequency too"])
def test_fast_r_l_and_c_equal_an_integration_in_time(ratio):
    def angle(time):
        return 2 * np.pi * ratio * 1e10 * time

    elements = {
        "resistance": lambda t: 120 * (1 + 0.6 * np.cos(angle(t))),
        "inductance": lambda t: 2e-9 * (1 + 0.4 * np.sin(angle(t) + 0.3)),
        "capacitance": lambda t: 0.1 * PF * (1 + 0.3 * np.cos(2 * angle(t) - 1)),
    }
    result = sp.solve(make_case([sp.Region(**elements)], 1, 1, 81, ratio=ratio, stack=FREE_STANDING, size=0.1 * MM))
    harmonics = [nu for nu in range(-5, 6) if 1 + nu * ratio != 0]
    expected = reflected_harmonics(1e10, ratio * 1e10, harmonics, **elements)
    assert [result.order(nu).amplitude for nu in harmonics] == pytest.approx(list(expected), abs=1e-7)
    assert abs(result.balance.supplied) > 1e-3
    assert abs(result.balance.error) < 1e-10


def test_slow_modulation_equals_the_fourier_series_of_static_solves():
    instants = np.arange(32) / 32
    static = [amplitudes(sp.solve(varactor_patch(0.4 * PF * (1 + 0.2 * np.cos(2 * np.pi * t + 1))))) for t in instants]
    slow = sp.solve(varactor_patch(sp.Sine(mean=0.4 * PF, depth=0.2, phase=np.degrees(1)), harmonics=41, ratio=1e-10))
    for order in (order for order in slow.orders if abs(order.harmonic) <= 3):
        samples = np.array([each[0, 0, 0, order.side, order.polarization] for each in static])
        assert order.amplitude == pytest.approx(
            np.mean(samples * np.exp(-2j * np.pi * order.harmonic * instants)), abs=1e-7
        )
    assert slow.order(1).power > 1e-5


@settings(max_examples=15)
@given(
    ratio=st.sampled_from([1e-4, 0.11, 0.25, 0.7]),
    stixels=st.integers(1, 7),
    theta=st.integers(0, 80),
    phi=st.integers(0, 359),
    stack=st.sampled_from([BOARD, FREE_STANDING, SANDWICH]),
    resistance=st.sampled_from([None, 20, sp.Sine(mean=50, depth=0.8)]),
    inductance=st.sampled_from([None, sp.Steps(values=(1e-10, 5e-10))]),
    preconditioner=st.sampled_from(["auto", "resonant"]),
)
def test_power_and_quanta_balance(resistance, inductance, **options):
    sheet = [replace(SWITCHED[0], resistance=resistance, inductance=inductance)]
    balance = sp.solve(make_case(sheet, 4, 2, 13, polarization="RHCP", **options)).balance
    assert abs(balance.error) < 1e-9
    assert balance.manley_rowe == pytest.approx(1, abs=1e-9)
    assert (balance.absorbed_in_sheet > 1e-9) == (resistance is not None)
    assert (balance.absorbed_in_stack > 1e-9) == (options["stack"] is SANDWICH)


def test_plain_power_is_not_conserved():
    balance = sp.solve(paper_case("c", nx=11, harmonics=51, tolerance=1e-10)).balance
    assert abs(balance.reflected - 1) > 5e-3
    assert balance.reflected - 1 == pytest.approx(balance.supplied, abs=1e-8)


def test_reversing_the_modulation_and_the_wave_mirrors_the_answer():
    forward = amplitudes(sp.solve(make_case(SWITCHED, 7, 1, 31, ratio=0.01, stixels=9, theta=25)))
    backward = amplitudes(
        sp.solve(make_case(SWITCHED, 7, 1, 31, ratio=0.01, stixels=9, theta=25, phi=180, direction="-x"))
    )
    mirrored = {(nu, -p, *rest): value for (nu, p, *rest), value in backward.items()}
    assert mirrored == pytest.approx(forward, abs=1e-9)


def test_a_negative_frequency_travels_against_its_wavenumber():
    result = sp.solve(make_case(SWITCHED, 3, 1, 5, ratio=1.5, theta=20))
    order = result.order(-1)
    assert order.frequency == pytest.approx(-5e9)
    assert (order.theta, order.phi) == pytest.approx((np.degrees(np.arcsin(2 * np.sin(np.radians(20)))), 180))


def test_the_varactor_surface_converts_and_steers():
    result = sp.solve(sp.load_case(EXAMPLES / "varactor_surface.toml", {"grid.harmonics": 41}))
    (best,) = result.strongest(1)
    assert (best.harmonic, round(best.theta, 1), best.power > 0.7) == (1, 42.3, True)
    assert result.balance.absorbed_in_sheet > 0.05
    assert abs(result.balance.error) < 1e-7
