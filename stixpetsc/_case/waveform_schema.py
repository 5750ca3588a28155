"""The keys and rules of waveforms."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from os import PathLike
from typing import Any

from . import samples
from . import waveforms as described
from .fields import BAD, NOT_NEGATIVE, POSITIVE, Choice, Integer, ListOf, Quantity, Reader, Record, good, text
from .keys import closest, fold, shown
from .units import ANGLE, CAPACITANCE, FRACTION, INDUCTANCE, RESISTANCE, VOLTAGE

_WAVEFORM_NAME = Choice(tuple(described.NAMES.values()))


class Element:
    """A constant, a callable, or a waveform whose values are each a `level`."""

    def __init__(self, level: Quantity, *special: Record) -> None:
        self.level = level
        self.records = {described.NAMES[record.kind]: record for record in (*_signals(level), *special)}

    def __call__(self, value: Any, key: str, reader: Reader) -> Any:
        if isinstance(value, Mapping) and reader.from_text:
            name, value = _take_name(value, key, reader)
        else:
            name = next((name for kind, name in described.NAMES.items() if isinstance(value, kind)), None)
        if name is None:
            if isinstance(value, type):
                return reader.fault(key, f"is the class {value.__name__} itself: call it with its values")
            return value if callable(value) else self.level(value, key, reader)
        if name is BAD:
            return BAD
        if name not in self.records:
            return reader.fault(key, f"{name} is only for a capacitance. Here, choose from {', '.join(self.records)}")
        known = len(reader.problems)
        values = self.records[name].read(value, key, reader)
        if len(reader.problems) > known or any(item is BAD for item in values.values()):
            return BAD
        return self.records[name].kind(**values)


def _take_name(table: Mapping[Any, Any], key: str, reader: Reader) -> tuple[Any, dict[Any, Any]]:
    for written in table:
        if fold(written) == "waveform":
            name = _WAVEFORM_NAME(table[written], f"{key}.waveform", reader)
            reader.fields[f"{key}.waveform"] = _WAVEFORM_NAME
            return name, {other: item for other, item in table.items() if other != written}
    for written in table:
        if closest(written, ["waveform"]):
            return reader.fault(f"{key}.{fold(written)}", 'unknown key. Did you mean "waveform"?'), {}
    return reader.fault(f"{key}.waveform", f"is missing. Choose from {', '.join(_WAVEFORM_NAME.options)}"), {}


def _signals(level: Quantity) -> list[Record]:
    levels, fractions = ListOf(level), ListOf(Quantity(FRACTION))
    return [
        Record(
            described.Sine,
            {
                "mean": dataclasses.replace(level, infinite=False),
                "depth": Quantity(),
                "amplitude": Quantity(level.dimension),
                "phase": Quantity(ANGLE),
            },
            _sine_rules,
        ),
        Record(
            described.Steps,
            {"values": levels, "durations": _durations},
            partial(_same_length, "durations", "values"),
        ),
        Record(
            described.Switch,
            {
                "on": level,
                "off": level,
                "duty": Quantity(FRACTION, (lambda duty: 0 <= duty <= 1, 'must be from 0 to 1, as in 0.5 or "50 %"')),
                "delay": Quantity(FRACTION),
            },
        ),
        Record(described.Coding, {"states": levels, "sequence": _sequence}, _coding_rules),
        Record(
            described.Table,
            {
                "values": levels,
                "times": fractions,
                "interpolation": Choice(("linear", "previous", "cubic")),
                "label": text,
            },
            _table_rules,
            samples.TABLE_KEYS,
            partial(samples.prepare_table, level),
        ),
    ]


def _sine_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    if values["depth"] is None and values["amplitude"] is None:
        reader.fault(f"{key}.depth", "is missing: give depth (relative to the mean) or amplitude")
    elif good(values["depth"], values["amplitude"]):
        reader.fault(key, "has both depth and amplitude: give one")
    elif values["mean"] == 0 and good(values["depth"]) and values["depth"] != 0:
        reader.fault(f"{key}.depth", "is relative to the mean, which is zero: give amplitude instead")


def _durations(value: Any, key: str, reader: Reader) -> Any:
    duration = Quantity(FRACTION, POSITIVE)
    durations = ListOf(duration)(value, key, reader)
    if durations is BAD:
        return BAD
    # Bare numbers are relative, but times would be stretched without notice.
    timed = any(duration.written(item)[1] for item in value)
    if not math.isfinite(sum(durations)) or (timed and abs(sum(durations) - 1) > samples.PERIOD_TOLERANCE):
        return reader.fault(key, f"add up to {sum(durations):.6g} modulation periods, but must fill exactly one")
    return durations


def _same_length(name: str, other: str, values: dict[str, Any], key: str, reader: Reader) -> None:
    if good(values[name], values[other]) and len(values[name]) != len(values[other]):
        message = f"has {len(values[name])} entries, but {other} has {len(values[other])}"
        values[name] = reader.fault(f"{key}.{name}", message)


def _sequence(value: Any, key: str, reader: Reader) -> Any:
    if isinstance(value, str):
        digits = "".join(value.split())
        if not (digits.isascii() and digits.isdigit()):
            return reader.fault(key, f'expected a list of state numbers or digits like "0110", but got {shown(value)}')
        value = [int(digit) for digit in digits]
    return ListOf(Integer(0))(value, key, reader)


def _coding_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    if good(values["states"], values["sequence"]) and max(values["sequence"]) >= len(values["states"]):
        last = len(values["states"]) - 1
        reader.fault(f"{key}.sequence", f"uses state {max(values['sequence'])}, but states are numbered 0 to {last}")


def _table_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    _same_length("times", "values", values, key, reader)
    if not good(values["values"], values["interpolation"]):
        return
    if values["interpolation"] != "previous" and math.inf in values["values"]:
        reader.fault(f"{key}.values", 'inf, a closed switch, cannot be interpolated: set interpolation = "previous"')
    if good(values["times"]):
        try:
            values["times"], values["values"] = samples.one_period(
                values["times"], values["values"], values["interpolation"]
            )
        except ValueError as error:
            reader.fault(f"{key}.times", str(error))


def _curve_rules(values: dict[str, Any], key: str, reader: Reader) -> None:
    _same_length("capacitances", "voltages", values, key, reader)
    if not good(values["voltages"], values["capacitances"]):
        return
    points = sorted(set(zip(values["voltages"], values["capacitances"], strict=True)))
    repeated = [first[0] for first, second in pairwise(points) if first[0] == second[0]]
    if repeated:
        reader.fault(f"{key}.voltages", f"{repeated[0]:g} V appears twice, with different capacitances")
    elif len(points) < 2:
        reader.fault(f"{key}.voltages", "needs two or more different voltages")
    values["voltages"], values["capacitances"] = zip(*points, strict=True)


_JUNCTION = Record(
    described.JunctionLaw,
    {
        "cj0": Quantity(CAPACITANCE, POSITIVE),
        "vj": Quantity(VOLTAGE, POSITIVE),
        "m": Quantity(bound=NOT_NEGATIVE),
        "cp": Quantity(CAPACITANCE, NOT_NEGATIVE),
    },
)
_CURVE = Record(
    described.CapacitanceCurve,
    {"voltages": ListOf(Quantity(VOLTAGE), 2), "capacitances": ListOf(Quantity(CAPACITANCE, POSITIVE), 2)},
    _curve_rules,
    samples.CURVE_KEYS,
    samples.prepare_curve,
)


def _law(value: Any, key: str, reader: Reader) -> Any:
    if reader.from_text and isinstance(value, str | PathLike):
        value = {"file": value}
    if reader.from_text and isinstance(value, Mapping):
        tabulated = any(closest(name, ("file", *_CURVE.fields)) for name in value)
    elif isinstance(value, described.JunctionLaw | described.CapacitanceCurve):
        tabulated = isinstance(value, described.CapacitanceCurve)
    else:
        return reader.fault(key, f"expected a junction law (cj0, vj, m, cp) or a C(V) table, but got {shown(value)}")
    return (_CURVE if tabulated else _JUNCTION)(value, key, reader)


_TUNED = {"tuned_for": Choice(("TE", "TM"))}
_FLYBACK = Quantity(FRACTION, (lambda part: 0 <= part < 1, "must be a fraction of the period, from 0 to below 1"))
ELEMENTS = {
    "resistance": Element(Quantity(RESISTANCE)),
    "inductance": Element(Quantity(INDUCTANCE, NOT_NEGATIVE)),
    "capacitance": Element(
        Quantity(CAPACITANCE, POSITIVE, infinite=True),
        Record(described.SawtoothPhase, {"span": Quantity(ANGLE), "flyback": _FLYBACK, **_TUNED}),
        Record(described.ResonantSine, {"amplitude": Quantity(), **_TUNED}),
        Record(described.ReflectionPhase, {"phase": Element(Quantity(ANGLE)), **_TUNED}),
        Record(described.Varactor, {"law": _law, "bias": Element(Quantity(VOLTAGE))}),
    ),
}
