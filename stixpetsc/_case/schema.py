"""The keys of a case, and the rules that tie them together."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Mapping
from typing import Any

from . import limits
from .fields import (
    BAD,
    POSITIVE,
    Choice,
    Integer,
    ListOf,
    Quantity,
    Reader,
    Record,
    flag,
    good,
    is_list,
    named_entries,
    text,
)
from .keys import child, shown
from .masks import mask
from .model import Case, Grid, Jones, Layer, Modulation, Region, Solver, Stack, Stixel, Wave
from .units import ANGLE, FREQUENCY, LENGTH, tidy
from .waveform_schema import ELEMENTS
from .waveforms import varies

_STEEPEST = 89.999
_GRAZING = f"must be within ±{_STEEPEST} deg of the normal: at grazing incidence no power reaches the sheet"
_SIZE = Quantity(LENGTH, POSITIVE)
_PAIR = ListOf(Quantity(LENGTH), 2, 2)


def checked_fields(case: Case) -> dict[str, Any]:
    """The fields of a case built from objects, as plain numbers and tuples. Raises CaseError."""
    reader = Reader()
    values = CASE.read(case, "", reader)
    reader.finish()
    return values


def _complex(value: Any, key: str, reader: Reader) -> Any:
    if reader.from_text and is_list(value):
        parts = ListOf(Quantity(), 2, 2)(value, key, reader)
        return BAD if parts is BAD else complex(*parts)
    if reader.from_text and isinstance(value, Mapping):
        polar = named_entries(value, ("magnitude", "phase"), key, reader)
        fields = {"magnitude": (Quantity(), 1), "phase": (Quantity(ANGLE), 0)}
        reader.fields.update({child(key, name): read for name, (read, _) in fields.items()})
        size, phase = (read(polar.get(name, unset), child(key, name), reader) for name, (read, unset) in fields.items())
        return cmath.rect(size, math.radians(phase)) if good(size, phase) else BAD
    try:
        number = value
        if reader.from_text and isinstance(value, str):
            number = complex(tidy(value).lower().replace(" ", "").replace("i", "j"))
        if isinstance(number, numbers.Complex) and not isinstance(number, bool) and cmath.isfinite(number):
            return complex(number)
    except (ValueError, OverflowError):
        pass
    forms = ', such as 1, "0.5-0.5j" or [0.5, -0.5]' if reader.from_text else ""
    return reader.fault(key, f"expected a finite complex number{forms}, but got {shown(value)}")


def _jones_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    if values["te"] == 0 and values["tm"] == 0:
        reader.fault(key, "te and tm are both zero, so there is no incident wave")


def _polarization(value: Any, key: str, reader: Reader) -> Any:
    if isinstance(value, str):
        return Choice(("TE", "TM", "RHCP", "LHCP"))(value, key, reader)
    return Record(Jones, {"te": _complex, "tm": _complex}, _jones_rules)(value, key, reader)


def _grid_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    count = values["harmonics"]
    if good(count) and count % 2 == 0:
        reader.fault(f"{key}.harmonics", f"must be odd, to be centred on the carrier: use {count - 1} or {count + 1}")


def _region_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    _shape_rules(values, key, reader)
    elements = [name for name in ELEMENTS if values[name] is not None]
    kinds = [name for name in ("metal", "bare") if values[name] is True] + elements[:1]
    if len(kinds) > 1:
        reader.fault(key, f"has {' and '.join(kinds)}, but a region is just one of metal, bare, or series elements")
    elif not kinds and good(values["metal"], values["bare"]):
        reader.fault(key, "needs metal = true, bare = true, or a resistance, inductance or capacitance")
    if not good(values["lumped"]):
        return
    if not elements:
        reader.fault(f"{key}.lumped", "needs the component's resistance, inductance or capacitance")


def _shape_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    for axis in "xy":
        if good(values[axis]) and values[axis][0] >= values[axis][1]:
            low, high = values[axis]
            reader.fault(f"{key}.{axis}", f"must run from low to high, but runs from {low:g} m to {high:g} m")
    if not good(values["polygon"]):
        return
    if others := [name for name in ("x", "y", "mask") if values[name] is not None]:
        reader.fault(f"{key}.polygon", f"is a shape of its own, so leave out {' and '.join(others)}")
    x0, y0 = values["polygon"][0]
    offsets = [(x - x0, y - y0) for x, y in values["polygon"]]
    far_x, far_y = max(offsets, key=lambda offset: math.hypot(*offset))
    if all(abs(x * far_y - y * far_x) <= 1e-12 * (far_x * far_x + far_y * far_y) for x, y in offsets):
        reader.fault(f"{key}.polygon", "has no area: its vertices lie on one line")


def _case_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    grid, stack = values["grid"], values["stack"]
    sheet = values["sheet"] if good(values["sheet"]) else ()
    regions = [(index, region) for index, region in enumerate(sheet) if region is not BAD]
    if values["modulation"] is None:
        if good(grid) and good(grid.harmonics) and grid.harmonics > 1:
            reader.fault("grid.harmonics", f"is {grid.harmonics}, but with no [modulation] table there is only 1")
        for index, region in regions:
            for name in ELEMENTS:
                if varies(getattr(region, name)):
                    reader.fault(f"sheet[{index}].{name}", "it varies in time, but the case has no [modulation] table")
    shorted = good(stack) and stack.backing == "ground" and stack.below == ()
    if shorted and any(region.bare is False for _, region in regions):
        reader.fault(
            "stack.below",
            'has no layer, so the ground shorts the sheet. Add a layer, or set stack.backing = "air" for a free sheet',
        )


_LAYER = Record(Layer, {"thickness": _SIZE, "permittivity": Quantity(bound=POSITIVE), "loss_tangent": Quantity()})
_LAYERS = ListOf(_LAYER, 0, limits.LAYERS)
_REGION = Record(
    Region,
    {
        "x": _PAIR,
        "y": _PAIR,
        "polygon": ListOf(_PAIR, 3, limits.POLYGON_VERTICES),
        "mask": mask,
        "metal": flag,
        "bare": flag,
        **ELEMENTS,
        "lumped": Choice(("x", "y")),
        "name": text,
    },
    _region_rules,
)
# The wave and the modulation come first, since lengths and times may be given in terms of their frequencies.
_TABLES = {
    "wave": Record(
        Wave,
        {
            "frequency": Quantity(FREQUENCY, POSITIVE),
            "theta": Quantity(ANGLE, (lambda theta: abs(theta) <= _STEEPEST, _GRAZING)),
            "phi": Quantity(ANGLE),
            "polarization": _polarization,
        },
    ),
    "modulation": Record(
        Modulation,
        {"frequency": Quantity(FREQUENCY, POSITIVE), "stixels": Integer(), "direction": Choice(("+x", "-x"))},
    ),
    "stixel": Record(Stixel, {"size_x": _SIZE, "size_y": _SIZE}),
    "stack": Record(Stack, {"below": _LAYERS, "above": _LAYERS, "backing": Choice(("ground", "air"))}),
    "grid": Record(Grid, {"nx": Integer(), "ny": Integer(), "harmonics": Integer()}, _grid_rules),
    "solver": Record(
        Solver,
        {
            "tolerance": Quantity(bound=(lambda value: 1e-14 <= value <= 0.1, "must be between 1e-14 and 0.1")),
            "preconditioner": Choice(("auto", "lti", "resonant")),
            "coupling": Choice(("auto", "banded", "fft")),
            "max_iterations": Integer(),
        },
    ),
}
CASE = Record(
    Case, {**_TABLES, "sheet": ListOf(_REGION, 0, limits.REGIONS), "title": text}, _case_rules, extras=("sweep",)
)

# Where to put a key that turned up in the wrong table.
HOMES = {name: f"in [{table}]" for table, record in _TABLES.items() for name in record.fields}
HOMES |= dict.fromkeys(_LAYER.fields, "in a layer of stack.below or stack.above")
HOMES |= dict.fromkeys(("metal", "polygon", "mask", "lumped", *ELEMENTS), "in a [[sheet]] region")
HOMES |= dict.fromkeys(("cj0", "vj", "cp", "voltages", "capacitances"), "in a varactor's law = { ... }")
HOMES |= {"frequency": "in [wave] or [modulation]", "title": "above the first table"}
