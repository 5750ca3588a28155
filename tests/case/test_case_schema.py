import contextlib
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stixpetsc._case import limits
from stixpetsc._case import waveforms as w
from stixpetsc._case.document import CaseDocument
from stixpetsc._case.keys import child
from stixpetsc._case.load import case_from_dict
from stixpetsc._case.model import Grid, Jones, Region, Wave
from stixpetsc._case.serialise import case_to_dict
from stixpetsc._case.slips import likely_slips
from stixpetsc._errors import CaseError

C = "sheet[0].capacitance"
WAVEFORMS = [
    ("inf", math.inf),
    ({"waveform": "Sine", "mean": "1 pF", "depth": "20 %", "phase": "9°"}, w.Sine(mean=1e-12, depth=0.2, phase=9)),
    (
        {"waveform": "steps", "values": ["1 pF", math.inf], "durations": ["10 us", "30 us"]},
        w.Steps(values=(1e-12, math.inf), durations=(0.25, 0.75)),
    ),
    (
        {"waveform": "switch", "on": "inf", "off": "30 fF", "duty": "10 µs", "delay": "180 deg"},
        w.Switch(on=math.inf, off=3e-14, duty=0.25, delay=0.5),
    ),
    (
        {"waveform": "coding", "states": [1e-12, 2e-12], "sequence": "01 10"},
        w.Coding(states=(1e-12, 2e-12), sequence=(0, 1, 1, 0)),
    ),
    (
        {"waveform": "table", "values": [1, 2, 1], "unit": "pF", "times": [0, 10, 40], "time_unit": "us"},
        w.Table(values=(1e-12, 2e-12), times=(0, 0.25)),
    ),
    ({"waveform": "table", "values": [1e-12, 2e-12, 1e-12]}, w.Table(values=(1e-12, 2e-12, 1e-12))),
    ({"waveform": "sawtooth_phase", "span": 300, "flyback": "5%"}, w.SawtoothPhase(span=300, flyback=0.05)),
    ({"waveform": "resonant-sine", "amplitude": 1, "tuned_for": "tm"}, w.ResonantSine(amplitude=1, tuned_for="TM")),
    (
        {"waveform": "reflection-phase", "phase": {"waveform": "steps", "values": ["-90°", 90]}},
        w.ReflectionPhase(phase=w.Steps(values=(-90, 90))),
    ),
    (
        {
            "waveform": "varactor",
            "law": {"CJ0": "2 pF", "VJ": "700 mV"},
            "bias": {"waveform": "sine", "mean": "3 V", "amplitude": 2},
        },
        w.Varactor(law=w.JunctionLaw(cj0=2e-12, vj=0.7), bias=w.Sine(mean=3, amplitude=2)),
    ),
    (
        {"waveform": "varactor", "law": {"voltages": [5, 0], "capacitances": [1, 2], "unit": "pF"}, "bias": 1},
        w.Varactor(law=w.CapacitanceCurve(voltages=(0, 5), capacitances=(2e-12, 1e-12)), bias=1),
    ),
]
EVERYTHING = {
    "title": "=1+1 µ",
    "wave.polarization": {"te": "0.5-0.5i", "tm": [0, 1]},
    "sheet": [
        {"metal": True, "polygon": [[0, 0], ["1 mm", 0], [0, "1 mm"]], "name": "patch"},
        {"bare": True, "mask": ["01", "11"], "y": ["-1 mm", "1 mm"]},
        {"resistance": 1, "inductance": "1 nH", "lumped": "x", "x": [0, 1e-3]},
        *({"capacitance": written} for written, _ in WAVEFORMS),
    ],
}


@pytest.mark.parametrize(("written", "expected"), WAVEFORMS)
def test_waveforms_from_tables_and_from_objects(load, written, expected):
    assert load({C: written}).sheet[0].capacitance == expected == load({C: expected}).sheet[0].capacitance


def test_jones_vectors(load):
    assert load(EVERYTHING).wave.polarization == Jones(te=0.5 - 0.5j, tm=1j)
    polar = load({"wave.polarization": {"tm": {"magnitude": 2, "phase": "-90 deg"}}}).wave.polarization
    assert (polar.te, polar.tm) == pytest.approx((0, -2j))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"wave.theta": -90}, "wave.theta: is -90 deg, but must be within"),
        ({"wave.frequency": 0}, "wave.frequency: is 0 Hz, but must be positive"),
        ({"wave.frequency": None}, "wave.frequency: is missing"),
        ({"wave.frequency": None, "wave.freqency": 1e9}, 'wave.freqency: unknown key. Did you mean "frequency"?'),
        ({"wave.polarization": "RCP"}, "wave.polarization: unknown choice 'RCP'. Did you mean \"RHCP\"?"),
        ({"wave.polarization": {"te": 0}}, "wave.polarization: te and tm are both zero"),
        ({"wave.phi": math.nan}, "wave.phi: must be finite"),
        ({"wave.phi": 10**400}, "wave.phi: the number is too large"),
        ({"stack.below[0].eps_r": 2}, 'stack.below[0].eps_r: unknown key. Did you mean "permittivity"?'),
        ({"stack.below": []}, "stack.below: has no layer, so the ground shorts"),
        ({"grid.harmonics": 100}, "grid.harmonics: must be odd"),
        ({"grid.nx": 2.5}, "grid.nx: must be a whole number"),
        ({"grid.nx": True}, "grid.nx: expected a plain number"),
        ({"modulation": None, C: 1e-12}, "grid.harmonics: is 323, but with no [modulation]"),
        ({"modulation": None, "grid.harmonics": 1}, f"{C}: it varies in time"),
        ({"solver.tolerance": 1}, "solver.tolerance: is 1, but must be between"),
        ({"title": "a\0"}, "title: holds a character"),
        ({"sheet[0].metal": True}, "sheet[0]: has metal and capacitance"),
        ({C: None}, "sheet[0]: needs metal"),
        ({"sheet[0]": {"metal": True, "lumped": "x"}}, "sheet[0].lumped: needs the component's"),
        ({"sheet[0].resistance": w.SawtoothPhase(span=9)}, "sheet[0].resistance: sawtooth-phase is only for a cap"),
        ({"sheet[0].resistance": math.inf}, "sheet[0].resistance: must be finite"),
        ({"sheet[0].x": [1, 0]}, "sheet[0].x: must run from low to high"),
        ({"sheet[0].x": [1]}, "sheet[0].x: needs 2 entries"),
        ({"sheet[0].polygon": [[0, 0], [1, 1], [3, 3]]}, "sheet[0].polygon: has no area"),
        ({"sheet[0].polygon": [[0, 0], [1, 1], [1, 0]], "sheet[0].x": [0, 1]}, "sheet[0].polygon: is a shape of its"),
        ({"sheet": [{"metal": True}] * (limits.REGIONS + 1)}, "sheet: has 4097 entries, above the limit"),
        ({C: 0}, f"{C}: is 0 F, but must be positive"),
        ({C: w.Sine}, f"{C}: is the class Sine itself"),
        ({C: {"span": 3}}, f"{C}.waveform: is missing"),
        ({C: {"type": "sine"}}, f'{C}.type: unknown key. Did you mean "waveform"?'),
        ({f"{C}.waveform": "sawtooth"}, f"{C}.waveform: unknown choice 'sawtooth'. Did you mean \"sawtooth-phase\"?"),
        ({C: w.Sine(mean=1)}, f"{C}.depth: is missing"),
        ({C: w.Sine(mean=math.inf, depth=0)}, f"{C}.mean: must be finite"),
        ({C: w.Steps(values=(1.0, -2.0))}, f"{C}.values[1]: is -2 F"),
        ({C: w.Steps(values=(1.0, math.nan, 2.0))}, f"{C}.values[1]: must be finite"),
        ({C: w.Steps(values=(1, 2), durations=(1,))}, f"{C}.durations: has 1 entries, but values has 2"),
        ({C: w.Steps(values=(1, 2), durations=("1 us", "1 us"))}, f"{C}.durations: add up to 0.05 modulation"),
        ({C: w.Switch(on=1, off=2, duty=50)}, f"{C}.duty: is 50, but must be from 0 to 1"),
        ({C: w.Coding(states=(1, 2), sequence=(1, 2))}, f"{C}.sequence: uses state 2"),
        ({C: w.Table(values=(1, math.inf))}, f"{C}.values: inf, a closed switch, cannot be interpolated"),
        ({C: w.Table(values=(1, 2), times=(0.5, 0.2))}, f"{C}.times: must rise"),
        ({C: w.Table(values=(1, 2), times=(0, 20))}, f"{C}.times: span 20 periods"),
        ({C: w.Table(values=(1, 2), times=(0, 1), interpolation="cubic")}, f"{C}.times: the last sample"),
        ({C: {"waveform": "table"}}, f"{C}: needs a file, or a list of values"),
    ],
)
def test_one_fault_gives_one_message(faults, overrides, message):
    (only,) = faults(overrides).splitlines()
    assert only.startswith(message)


def test_all_faults_come_together(faults):
    bad = {"wave.theta": 95, "stack.backing": "pec", f"{C}.span": "3 mm", "sheet[0].x": [1, 0], "grid.harmonics": 2}
    assert {line.partition(":")[0] for line in faults(bad).splitlines()} == set(bad)


def test_limits_of_the_rules(load):
    assert load({"wave.theta": -89.999}).wave.theta == -89.999
    assert load({"stack.below": [], "sheet": []}).stack.backing == "ground"
    assert load({C: WAVEFORMS[-1][0], "sheet[0].lumped": "Y"}).sheet[0].lumped == "y"


def test_objects_are_made_plain_and_hashable(load):
    region = Region(x=np.array([0, 1e-3]), metal=np.True_, mask=np.eye(2, dtype=bool))
    case = replace(load(), sheet=[region], grid=Grid(nx=np.int64(5)), wave=Wave(frequency=np.float32(2**30)))
    assert case.sheet == (Region(x=(0, 1e-3), metal=True, mask=("10", "01")),)
    assert (type(case.grid.nx), type(case.wave.frequency), type(case.sheet[0].x[0])) == (int, float, float)
    assert hash(case) == hash(replace(case))


def test_objects_meet_the_same_rules(load):
    with pytest.raises(CaseError) as caught:
        replace(load(), wave=Wave(frequency="10 GHz", theta=True), grid=Grid(nx=math.inf, harmonics=2), stixel=3)
    keys = [problem.partition(":")[0] for problem in caught.value.problems]
    assert keys == ["wave.frequency", "wave.theta", "stixel", "grid.nx", "grid.harmonics"]


def test_with_values_keeps_callables(load):
    case = load({"sheet[0].resistance": np.cos})
    changed = case.with_values({f"{C}.span": "300 deg", "stixel.size_y": "1 lambda"})
    assert changed.sheet[0] == Region(resistance=np.cos, capacitance=w.SawtoothPhase(span=300))
    assert changed.stixel.size_y == 0.0299792458
    assert case.with_values({}) == case


def test_round_trip_through_strict_json(load):
    case = load(EVERYTHING)
    assert case_from_dict(json.loads(json.dumps(case_to_dict(case), allow_nan=False))) == case


@pytest.mark.parametrize("function", [lambda t: 1 + t, lambda t: math.fsum([1, t])])
def test_a_function_is_stored_as_labelled_samples(load, function):
    table = case_from_dict(case_to_dict(load({C: function}))).sheet[0].capacitance
    assert "Python function" in table.label
    np.testing.assert_allclose(table.values, 1 + np.linspace(0, 40e-6, len(table.values), endpoint=False), rtol=1e-15)


@pytest.mark.parametrize("function", [lambda t: 1 / 0, lambda t: math.nan, lambda t: 1j])
def test_a_failing_function_is_named(load, function):
    with pytest.raises(CaseError, match=r"sheet\[0\].capacitance: the waveform function"):
        case_to_dict(load({C: function}))


def _keys(node, key=""):
    entries = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [key] * bool(key) + [each for name, value in entries for each in _keys(value, child(key, name))]


WORDS = st.sampled_from(["file", "waveform", "table", "values", "te", "1 us", "1 lambda", "inf", "x", ""])
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("01e.,- m\0", max_size=5) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=4,
)


def test_any_value_at_any_key_is_stored_exactly_or_refused(load, tmp_path):
    document = CaseDocument(case_to_dict(load(EVERYTHING)), tmp_path)

    @settings(derandomize=True, max_examples=400, deadline=None, suppress_health_check=list(HealthCheck))
    @given(st.sampled_from(_keys(document.data)), JUNK)
    def check(key, value):
        case = None
        with contextlib.suppress(CaseError):
            case = document.with_overrides({key: value}).case()
        if case is not None:
            assert case_from_dict(json.loads(json.dumps(case_to_dict(case), allow_nan=False))) == case
            assert all(": " in slip for slip in likely_slips(case))

    check()
