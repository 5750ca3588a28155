import pytest

from stixpetsc._case.slips import likely_slips
from stixpetsc._case.waveforms import JunctionLaw, Sine, Switch, Table, Varactor

C = "sheet[0].capacitance"
THICKNESS = "stack.below[0].thickness"


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("stack.below[0].loss_tangent", -0.002, "gain"),
        ("sheet[0].resistance", Sine(mean=1, depth=2), "gain"),
        (THICKNESS, 0.508, '"0.508 mm"'),
        ("stack.below[0].permittivity", 3.1e-11, "relative"),
        ("wave.frequency", 10, '"10 GHz"'),
        ("modulation.frequency", "500 GHz", "swapped"),
        ("stixel.size_x", 6, '"6 mm"'),
        ("sheet[0].x", [-3, 3], '"3 mm"'),
        ("sheet[0].polygon", [[0, 0], [1e-3, 0], [0, 2]], '"2 mm"'),
        ("sheet[0].inductance", 0.5, '"0.5 nH"'),
        (C, Sine(mean=1, depth=0.5), "pF"),
        (C, Sine(mean=1e-24, depth=0.5), "also given a unit"),
        (C, Switch(on=1e-12, off=2e-12, delay=90), "fraction of the period"),
        (C, Table(values=(1e-12, 2e-12), times=(0, 2e-5)), "fraction of the period"),
        (C, Table(values=[1e-12, 2e-12] * 10, times=[n / 40 for n in range(20)]), "cover only"),
        (C, Varactor(law=JunctionLaw(cj0=1e-12, vj=1), bias=Sine(mean=0, amplitude=0.5)), "forward bias"),
        ("wave.theta", 0.436, "radians"),
        ("wave.phi", 1.57, "radians"),
        (f"{C}.span", 5.8, "radians"),
        ("grid.harmonics", 1, "time average"),
    ],
)
def test_a_slip_gets_one_message(load, key, value, words):
    (message,) = likely_slips(load({key: value}))
    assert message.startswith(key)
    assert words in message


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"modulation.frequency": "500 MHz", "stixel.size_x": "0.1 lambda"},
        {"modulation.frequency": "20 GHz"},
        {"wave.theta": 0.5, "wave.phi": 1},
        {"wave.frequency": "100 MHz", THICKNESS: 0.508},
        {"wave.frequency": "1 THz", C: Sine(mean="1 fF", depth=0.1), "sheet[0].inductance": "1 pH"},
        {"wave.frequency": "193 THz", THICKNESS: "1 mm", C: Sine(mean="2 aF", depth=0.1)},
        {C: Switch(on="inf", off="1 uF"), "sheet[0].lumped": "x", "sheet[0].x": ["2 mm", "7 mm"]},
    ],
)
def test_no_false_alarms(load, overrides):
    assert likely_slips(load(overrides)) == []
