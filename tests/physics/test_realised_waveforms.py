import math

import numpy as np
import pytest
from support.dense import Z_0, fourier_coefficients

from stixpetsc._case import waveforms as w
from stixpetsc._case.model import Case, Grid, Layer, Modulation, Region, Stack, Stixel, Wave
from stixpetsc._errors import CaseError
from stixpetsc._physics.waveforms import elements_of, realise

PERIOD = 1e-6
TIMES = (np.arange(40) + 0.37) / 40
K = np.arange(50)
CURVE = w.CapacitanceCurve(voltages=(0, 2, 10), capacitances=(3e-12, 1e-12, 0.9e-12))


def case_with(polarization="TE", **elements):
    return Case(
        wave=Wave(frequency=1e10, theta=25, polarization=polarization),
        stixel=Stixel(size_x=6e-3),
        modulation=Modulation(frequency=1 / PERIOD),
        stack=Stack(below=(Layer(thickness=0.508e-3, permittivity=3.55),)),
        sheet=(Region(**(elements or {"metal": True})),),
        grid=Grid(nx=1, harmonics=3),
    )


def static_reflection(capacitance, polarization):
    sine, omega = math.sin(math.radians(25)), 2 * math.pi * 1e10
    outside, inside = math.sqrt(1 - sine**2), math.sqrt(3.55 - sine**2)
    air, line = (outside, inside) if polarization == "TE" else (1 / outside, 3.55 / inside)
    load = 1j * omega * capacitance * Z_0 - 1j * line / math.tan(inside * omega / 299792458 * 0.508e-3)
    return (air - load) / (air + load)


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    ("waveform", "same"),
    [
        (2.5, None),
        (w.Sine(mean=2, depth=0.9, phase=40), None),
        (w.Sine(mean=2, amplitude=-1, phase=-400), None),
        (w.Steps(values=(1, 5, 2)), None),
        (w.Steps(values=(1, 5, 2), durations=(3, 0.01, 7)), None),
        (w.Switch(on=4.0, off=1.0, duty=0.3, delay=0.9), w.Steps(values=(4, 1, 4), durations=(2, 7, 1))),
        (w.Switch(on=4.0, off=1.0, duty=1, delay=0.3), 4),
        (w.Coding(states=(1, 3), sequence=(1, 0, 0, 1)), w.Steps(values=(3, 1, 3), durations=(1, 2, 1))),
        (
            w.Table(values=(1, 3), times=(0.2, 0.7), interpolation="previous"),
            w.Steps(values=(3, 1, 3), durations=(2, 5, 3)),
        ),
        (lambda t: 2 + math.sin(2 * math.pi * t / PERIOD), w.Sine(mean=2, depth=0.5, phase=-90)),
        (lambda t: 5 if t < 0.31 * PERIOD else 1, w.Steps(values=(5, 1), durations=(31, 69))),
        (lambda t: np.where(t < 0.31 * PERIOD, 5, 1), w.Steps(values=(5, 1), durations=(31, 69))),
        (lambda t: 3, 3),
    ],
)
def test_coefficients_match_closed_forms(waveform, same, inverse):
    periodic = realise(waveform, case_with())
    coefficients = (periodic.map(np.reciprocal) if inverse else periodic).coefficients(K.size)
    np.testing.assert_allclose(coefficients, fourier_coefficients(same or waveform, K, inverse), rtol=0, atol=1e-12)


@pytest.mark.parametrize("offset", [0, 0.13])
@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_table_is_its_samples_filtered_by_a_spline(interpolation, offset):
    values = (1.0, 4, 2, 2, 7)
    table = w.Table(values=values, times=tuple(np.arange(5) / 5 + offset), interpolation=interpolation)
    spline = (
        np.sinc(K / 5) ** 2 if interpolation == "linear" else 3 * np.sinc(K / 5) ** 4 / (2 + np.cos(0.4 * np.pi * K))
    )
    expected = np.fft.fft(values)[K % 5] / 5 * spline * np.exp(-2j * np.pi * K * offset)
    np.testing.assert_allclose(realise(table, case_with()).coefficients(K.size), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(
    ("waveform", "phase"),
    [
        (w.SawtoothPhase(span=330), 330 * (TIMES - 0.5)),
        (w.SawtoothPhase(span=-200), 200 * (0.5 - TIMES)),
        (w.SawtoothPhase(span=300, flyback=0.2), 300 * np.minimum(TIMES / 0.8, (1 - TIMES) / 0.2) - 150),
        (w.ResonantSine(amplitude=1.7), -2 * np.degrees(np.arctan(1.7 * np.cos(2 * np.pi * TIMES)))),
        (w.ReflectionPhase(phase=w.Steps(values=(90, 270))), np.where(TIMES < 0.5, 90, 270)),
    ],
)
def test_phase_waveforms_reflect_with_their_phase(waveform, phase, polarization):
    capacitance = realise(waveform, case_with(polarization))(TIMES)
    assert static_reflection(capacitance, polarization) == pytest.approx(np.exp(1j * np.radians(phase)), abs=1e-12)


def test_a_waveform_can_be_tuned_for_the_other_polarization():
    capacitance = realise(w.ReflectionPhase(phase=90, tuned_for="TM"), case_with("TE"))(TIMES)
    assert static_reflection(capacitance, "TM") == pytest.approx(1j)


def test_a_varactor_follows_its_law():
    junction = w.Varactor(law=w.JunctionLaw(cj0=2e-12, vj=0.7, cp=1e-13), bias=w.Steps(values=(0, 2.1)))
    assert 1e12 * realise(junction, case_with())(np.array([0.2, 0.7])) == pytest.approx([2.1, 1.1])
    tabulated = realise(w.Varactor(law=CURVE, bias=lambda t: 10 * t / PERIOD), case_with())
    assert 1e12 * tabulated(np.array([0, 0.2])) == pytest.approx([3, 1])
    assert (np.diff(tabulated(TIMES)) < 0).all()


def test_elements_know_whether_they_are_modulated():
    case = case_with(resistance=5, inductance=w.Sine(mean=1e-9, depth=0), capacitance=w.Switch(on=1e-12, off=2e-12))
    assert [(element.kind, element.modulated) for element in elements_of(case, 0)] == [
        ("resistance", False),
        ("inductance", False),
        ("capacitance", True),
    ]


@pytest.mark.parametrize(
    ("kind", "waveform", "message"),
    [
        ("capacitance", w.SawtoothPhase(span=359), "span below 33"),
        ("capacitance", w.ResonantSine(amplitude=50), "C <= 0"),
        ("capacitance", w.ReflectionPhase(phase=w.Sine(mean=150, amplitude=60)), "C <= 0"),
        ("capacitance", lambda t: 1e-12 * (t / PERIOD - 0.1), "positive"),
        ("capacitance", w.Table(values=(1e-14, 1e-14, 5e-12, 1e-14), interpolation="cubic"), "positive"),
        ("capacitance", w.Varactor(law=w.JunctionLaw(cj0=1e-12, vj=0.7), bias=-1), "turns the junction on"),
        ("capacitance", w.Varactor(law=CURVE, bias=w.Sine(mean=5, amplitude=6)), "covers only 0 to 10 V"),
        ("inductance", lambda t: -1e-9, "not negative"),
        ("resistance", lambda t: math.nan, "finite"),
        ("resistance", lambda t: 1j, "real"),
        ("resistance", lambda t: {}["key"], "KeyError"),
    ],
)
def test_unphysical_waveforms_are_refused_by_key(kind, waveform, message):
    with pytest.raises(CaseError, match=rf"sheet\[0\]\.{kind}.*{message}"):
        elements_of(case_with(**{kind: waveform}), 0)


def test_a_mixed_wave_needs_a_polarization_to_tune_for():
    with pytest.raises(CaseError, match="tuned_for"):
        elements_of(case_with("RHCP", capacitance=w.SawtoothPhase(span=300)), 0)
