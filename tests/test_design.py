import doctest
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stixpetsc import design
from stixpetsc._case.model import Case, Grid, Layer, Modulation, Region, Stack, Stixel, Wave
from stixpetsc._case.waveforms import SawtoothPhase, Steps
from stixpetsc._errors import CaseError
from stixpetsc._spectral import solve_spectral

WAVELENGTH = 299792458 / 1e10
SLAB = Layer(thickness=0.508e-3, permittivity=3.55)
seeded = settings(max_examples=30, deadline=None, derandomize=True)
directions = st.sampled_from(["+x", "-x"])


def case_of(size=0.2, ratio=2.5e-6, stixels=20, direction="+x", theta=25, **wave):
    return Case(
        wave=Wave(frequency=1e10, theta=theta, **wave),
        stixel=Stixel(size_x=size * WAVELENGTH, size_y=1e-3),
        modulation=Modulation(frequency=ratio * 1e10, stixels=stixels, direction=direction),
        stack=Stack(below=(SLAB,)),
        sheet=(Region(capacitance=1e-13),),
        grid=Grid(nx=1, harmonics=7),
    )


def test_the_papers_beams():
    (beam,) = design.beam_directions(case_of(), [1])[1]
    assert (beam.p, beam.q, beam.frequency, beam.theta, beam.phi) == pytest.approx((1, 0, 1e10 + 25e3, 42.269, 0), 1e-4)
    subwavelength = design.beam_directions(case_of(stixels=3))
    assert {nu: len(beams) for nu, beams in subwavelength.items()} == {-3: 1, -2: 0, -1: 0, 0: 1, 1: 0, 2: 0, 3: 1}
    assert design.beam_directions(case_of(), []) == {}


@seeded
@given(size=st.floats(0.1, 2), stixels=st.integers(1, 9), harmonic=st.integers(-4, 4), direction=directions)
def test_the_array_factor_is_the_sum_over_stixels_and_peaks_on_beams(size, stixels, harmonic, direction):
    case, theta = case_of(size, 0.3, stixels, direction, phi=40), np.linspace(-90, 90, 13)
    cycles = size * ((1 + 0.3 * harmonic) * np.sin(np.radians(theta)) - np.sin(np.radians(25)) * np.cos(np.radians(40)))
    cycles -= int(direction[0] + "1") * harmonic / stixels
    expected = np.exp(2j * np.pi * np.outer(cycles, np.arange(stixels))).sum(axis=1)
    assert design.array_factor(case, theta, harmonic=harmonic) == pytest.approx(expected, abs=1e-10)
    for beam in design.beam_directions(case, [harmonic])[harmonic]:
        assert design.array_factor(case, beam.theta, harmonic=harmonic, phi=beam.phi) == pytest.approx(stixels)


def test_the_largest_stixel_of_the_carrier_is_the_textbook_one():
    assert design.largest_stixel(case_of(theta=30), [0]) == pytest.approx(WAVELENGTH / 1.5)
    assert design.largest_stixel(case_of(theta=0, stixels=2)) == pytest.approx(WAVELENGTH / 2, rel=1e-4)
    assert design.largest_stixel(case_of(ratio=0.5), [-2]) == math.inf


@seeded
@given(
    stixels=st.integers(1, 9),
    harmonic=st.integers(-5, 5),
    direction=directions,
    theta=st.floats(0, 80),
    phi=st.sampled_from([0, 10, 180]),
)
def test_a_second_beam_first_appears_at_the_largest_stixel(stixels, harmonic, direction, theta, phi):
    def beams(size):
        return len(design.beam_directions(case_of(size, *settings, phi=phi), [harmonic])[harmonic])

    settings = 0.37, stixels, direction, theta
    size = design.largest_stixel(case_of(0.2, *settings, phi=phi), [harmonic]) / WAVELENGTH
    if size == math.inf:
        assert beams(30) == 0
    else:
        assert beams(size * (1 + 1e-6)) >= 2
        assert max(beams(size * fraction) for fraction in np.linspace(0.1, 1 - 1e-6, 12)) <= 1


@seeded
@given(
    stixels=st.integers(15, 60),
    harmonic=st.sampled_from([-2, -1, 1, 3]),
    ratio=st.floats(1e-6, 0.4),
    direction=directions,
)
def test_the_retroreflected_beam_returns_to_the_source(stixels, harmonic, ratio, direction):
    case = case_of(ratio=ratio, stixels=stixels, direction=direction)
    case = replace(case, wave=design.retroreflection_wave(case, harmonic=harmonic))
    (beam,) = design.beam_directions(case, [harmonic])[harmonic]
    assert (beam.theta, beam.phi) == pytest.approx((case.wave.theta, 180 - case.wave.phi))
    assert design.retroreflection_stixels(case, harmonic=harmonic) == pytest.approx(stixels)


def test_a_solved_sawtooth_sends_its_power_back():
    case = case_of(stixels=10, polarization="TM")
    case = replace(case, wave=design.retroreflection_wave(case), sheet=(Region(capacitance=SawtoothPhase(span=330)),))
    assert (case.wave.theta, case.wave.phi) == pytest.approx((math.degrees(math.asin(0.25)), 180), rel=1e-5)
    assert abs(solve_spectral(case, orders=10, harmonics=41).amplitudes[1, 1, "reflected", "TM"]) ** 2 > 0.6


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("phase", [-170, 0, 120, 250])
def test_a_solved_sheet_reflects_with_the_wanted_phase(phase, polarization):
    case = case_of(polarization=polarization)
    for capacitance in (float(design.capacitance_for_phase(case, phase)), design.waveform_for_phase(case, phase)):
        solution = solve_spectral(replace(case, sheet=(Region(capacitance=capacitance),)), orders=0)
        assert solution.amplitudes[0, 0, "reflected", polarization] == pytest.approx(np.exp(1j * np.radians(phase)))


def test_the_highest_phase_is_that_of_the_bare_stack():
    bare = solve_spectral(replace(case_of(), sheet=(Region(resistance=1e12),)), orders=0).amplitudes
    highest = np.angle(bare[0, 0, "reflected", "TE"], deg=True)
    assert design.reachable_phases(case_of()) == pytest.approx((-180, highest))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.capacitance_for_phase(case_of(), [0, 175]), "phase: .*175.*C <= 0.*span below 337"),
        (lambda: design.capacitance_for_phase(case_of(), math.nan), "finite"),
        (lambda: design.waveform_for_phase(case_of(), Steps(values=(0, 175))), "^phase: .*C <= 0.*span below 337"),
        (lambda: design.waveform_for_phase(case_of(), lambda t: 360 * 25e3 * t), "C <= 0"),
        (lambda: design.reachable_phases(case_of(polarization="RHCP")), "tuned_for"),
        (lambda: design.reachable_phases(case_of(), tuned_for="te"), "tuned_for"),
        (lambda: design.reachable_phases(replace(case_of(), stack=Stack(backing="air"))), "grounded"),
        (lambda: design.reachable_phases(replace(case_of(), stack=Stack(above=(SLAB,), below=(SLAB,)))), "uncovered"),
        (lambda: design.retroreflection_wave(case_of(stixels=2)), "too short"),
        (lambda: design.retroreflection_stixels(case_of()), "use harmonic -1"),
        (lambda: design.retroreflection_stixels(case_of(phi=30)), "x-z plane"),
        (lambda: design.retroreflection_stixels(case_of(theta=0)), "no steering"),
        (lambda: design.retroreflection_stixels(case_of(), harmonic=0), "carrier"),
        (lambda: design.retroreflection_stixels(case_of(size=3), harmonic=-1), "narrower"),
        (lambda: design.beam_directions(case_of(), [0.5]), "whole numbers"),
        (lambda: design.beam_directions(replace(case_of(), modulation=None, grid=Grid(nx=1)), [1]), "has none"),
    ],
)
def test_impossible_requests_are_refused_with_the_cause(call, message):
    with pytest.raises(CaseError, match=message):
        call()


def test_the_examples_in_the_manual_print_what_it_shows():
    page = (Path(__file__).parents[1] / "docs" / "design-aids.md").read_text().replace("```", "")
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(page, {}, "manual", None, 0))
    assert attempted > 0
    assert failed == 0
