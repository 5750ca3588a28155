import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stixpetsc._case import units
from stixpetsc._case.units import ANGLE, CAPACITANCE, FRACTION, FREQUENCY, INDUCTANCE, LENGTH, RESISTANCE, read_quantity


@pytest.mark.parametrize(
    ("dimension", "value", "spellings"),
    [
        (FREQUENCY, 1e10, ["10GHz", "10 ghz", "10 GHZ", "1E4 MHz", "10\xa0GHz", "10 000 MHZ", "1e10", "10 gigahertz"]),
        (LENGTH, 0.508e-3, ["0.508 mm", "0,508 MM", "508 µm", "508 μm", "508 µm".upper(), "508um", "20 mil", ".02 in"]),
        (LENGTH, -3e-3, ["-3 mm", "−3 mm", "– 3mm"]),
        (LENGTH, 1.2345, ["1,234.5 mm", "1.234,5 mm", "1'234.5 mm"]),
        (ANGLE, 25, ["25°", "25 º", "25 DEG", "25 degrees"]),
        (ANGLE, 180, [f"{math.pi} rad"]),
        (RESISTANCE, 50, ["50 \u03a9", "50 \u2126", "50 ω", "50 Ohms", "50 ohm/sq", "50 Ω/□", "0.05 KOHM"]),
        (RESISTANCE, 2e-3, ["2 mΩ", "2 mOhm", "2 milliohm"]),
        (RESISTANCE, 2e6, ["2 MΩ", "2 MOhm"]),
        (CAPACITANCE, 1.5e-12, ["1.5 pF", "1.5 PF", "1500 ff", "1,5pf"]),
        (CAPACITANCE, math.inf, ["inf", "Infinity", "∞", "inf pF"]),
        (INDUCTANCE, 3e-10, ["0.3 nH", "300 PH"]),
        (FRACTION, 0.25, ["25 %", "90 deg", "0.25 period"]),
    ],
)
def test_spellings_give_the_same_float(dimension, value, spellings):
    assert [read_quantity(text, dimension) for text in spellings] == [(value, None)] * len(spellings)


@pytest.mark.parametrize("text", ["0.2 lambda", "0.2λ", "0.2 LAMBDA", "lambda/5", "2 λ0 / 10"])
def test_wavelengths_stay_relative(text):
    assert read_quantity(text, LENGTH) == (0.2, "lambda")


@pytest.mark.parametrize(
    ("text", "dimension", "cause"),
    [
        ("500 mhz", FREQUENCY, "millihertz"),
        ("500 mHz", FREQUENCY, "megahertz"),
        ("2 MOHM", RESISTANCE, "ambiguous"),
        ("1,500 mm", LENGTH, "1.500 or 1500"),
        ("10 mm", FREQUENCY, "unit for a length"),
        ("0.2 lamda", LENGTH, 'Did you mean "lambda"'),
        ("1.2.3 mm", LENGTH, "cannot read"),
        ("1e999999999 mm", LENGTH, "cannot read"),
        ("lambda/0", LENGTH, "zero"),
        ("2*3 mm", LENGTH, "unknown unit"),
        ("nan", LENGTH, "expected a length"),
    ],
)
def test_refusals_name_the_cause(text, dimension, cause):
    with pytest.raises(ValueError, match=cause):
        read_quantity(text, dimension)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_survives_as_text(number):
    assert read_quantity(f"{number!r} V", units.VOLTAGE) == (number, None)
