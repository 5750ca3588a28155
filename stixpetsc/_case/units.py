"""Numbers with units, as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field
from decimal import Context, Decimal
from functools import lru_cache

from .keys import closest, shown

# Decimal arithmetic makes "0.508 mm" the very same float as 0.508e-3. With no traps, overflow gives infinity.
_DECIMAL = Context(prec=40, traps=[])
_EXPONENTS = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIX_NAMES = {"f": "femto", "p": "pico", "n": "nano", "u": "micro", "m": "milli", "c": "centi"}
_PREFIX_NAMES |= {"k": "kilo", "M": "mega", "G": "giga", "T": "tera"}
_DIGITS = r"[0-9](?:[0-9.,'_]| (?=[0-9]{3}(?![0-9])))*|[.,][0-9]+"
_QUANTITY = re.compile(rf"([+-]?) ?(?:({_DIGITS})(e[+-]?[0-9]{{1,9}})?|(inf(?:inity)?\b|∞))\s*(.*)", re.I | re.S)
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]{1,30}(\.[0-9]*)?([eE][+-]?[0-9]{1,3})?")
_LOOKALIKES = str.maketrans(
    {"º": "°", "˚": "°", "\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "’": "'"}
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
_PER_SQUARE = re.compile(r"\s*(/|per )\s*(sq\.?|square|□|◻|☐)$", re.I)


@dataclass(frozen=True)
class Unit:
    """`scale` times the SI unit, or times `relative` ("lambda" or "s") where only the case can convert it."""

    scale: Decimal
    relative: str | None = None


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity. A bare number is in `unit`."""

    name: str
    unit: str
    example: str
    units: dict[str, Unit] = field(repr=False)


def _prefixed(symbol: str, names: str, prefixes: str, relative: str | None = None) -> dict[str, Unit]:
    units = {}
    for prefix in ["", *prefixes]:
        unit = Unit(Decimal(10) ** _EXPONENTS.get(prefix, 0), relative)
        units[prefix + symbol] = unit
        for name in names.split():
            units[_PREFIX_NAMES.get(prefix, prefix) + name] = unit
    return units


def _named(names: str, scale: str | float, relative: str | None = None) -> dict[str, Unit]:
    return dict.fromkeys(names.split(), Unit(Decimal(scale), relative))


FREQUENCY = Dimension("a frequency", "Hz", "10 GHz", _prefixed("Hz", "hertz", "kMGT"))
LENGTH = Dimension(
    "a length",
    "m",
    "0.5 mm",
    _prefixed("m", "meter metre meters metres", "numc")
    | _named("micron microns", "1e-6")
    | _named("mil mils thou", "25.4e-6")
    | _named("in inch inches", "0.0254")
    | _named("lambda lambdas lambda0 lambda_0 λ λ0 wavelength wavelengths", 1, "lambda"),
)
ANGLE = Dimension(
    "an angle", "deg", "25 deg", _named("deg ° degree degrees", 1) | _named("rad radian radians", 180 / math.pi)
)
RESISTANCE = Dimension(
    "a resistance", "ohm", "50 ohm", _prefixed("ohm", "ohm ohms", "umkMG") | _prefixed("ohms", "", "umkMG")
)
INDUCTANCE = Dimension("an inductance", "H", "1 nH", _prefixed("H", "henry henries", "afpnum"))
CAPACITANCE = Dimension("a capacitance", "F", "1 pF", _prefixed("F", "farad farads", "afpnum"))
VOLTAGE = Dimension("a voltage", "V", "5 V", _prefixed("V", "volt volts", "umk"))
NUMBER = Dimension("a plain number", "", "0.5", _named("% percent", "0.01"))
FRACTION = Dimension(
    "a time or a fraction of the period",
    "",
    "25 %",
    _prefixed("s", "second seconds", "fpnum", "s")
    | _prefixed("sec", "", "fpnum", "s")
    | NUMBER.units
    | _named("period periods Ts T_s", 1)
    | dict.fromkeys(("deg", "°", "degrees"), Unit(_DECIMAL.divide(1, 360))),
)
_DIMENSIONS = (FREQUENCY, LENGTH, ANGLE, RESISTANCE, INDUCTANCE, CAPACITANCE, VOLTAGE, NUMBER, FRACTION)
PLAIN = Unit(Decimal(1))


def tidy(text: str) -> str:
    """Text without the typographic variants that word processors and spreadsheets put in."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_LOOKALIKES))).strip()


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit in `text`, both as written, or None if it does not start with a number."""
    match = _QUANTITY.fullmatch(tidy(text))
    if not match:
        return None
    return match[1] + ("inf" if match[4] else match[2] + (match[3] or "")), match[5]


def could_be_thousands(number: str, mark: str) -> bool:
    """Whether `mark` in a number such as 1,234 may group digits, as well as start the decimals."""
    return re.fullmatch(rf"[+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}", number) is not None


def read_number(number: str, decimal: str | None = None) -> Decimal:
    """The value of a number from `split_quantity`. `decimal` is the decimal mark, if known. Raises ValueError."""
    if decimal != "," and _PLAIN_NUMBER.fullmatch(number):
        return _DECIMAL.create_decimal(number)
    digits = re.sub("[ '_]", "", number)
    if decimal is None:
        if could_be_thousands(digits, ","):
            raise ValueError(
                f"{number} is ambiguous: write {digits.replace(',', '.')} or {digits.replace(',', '')}, with no comma"
            )
        decimal = "," if digits.count(",") == 1 and digits.rfind(",") > digits.rfind(".") else "."
    grouping = "," if decimal == "." else "."
    if re.fullmatch(rf"[+-]?[1-9][0-9]{{0,2}}([{grouping}][0-9]{{3}})+([{decimal}][0-9]*)?", digits):
        digits = digits.replace(grouping, "")
    value = _DECIMAL.create_decimal(digits.replace(decimal, "."))
    if grouping in digits or value.is_nan() or (value.is_infinite() and "inf" not in digits):
        raise ValueError(f"cannot read {shown(number)} as a number")
    return value


def is_unit(text: str, dimension: Dimension | None = None) -> bool:
    """Whether `text` spells a unit of `dimension`, or of any, in some letter case."""
    spelt = _spelling(text).casefold()
    return any(spelt == name.casefold() for each in ([dimension] if dimension else _DIMENSIONS) for name in each.units)


@lru_cache(maxsize=256)
def read_unit(text: str, dimension: Dimension) -> Unit:
    """The unit that `text` names, in any letter case that leaves no doubt. Raises ValueError."""
    spelt = _spelling(text)
    if not spelt:
        return PLAIN
    if spelt in dimension.units:
        return dimension.units[spelt]
    matches = [name for name in dimension.units if name.casefold() == spelt.casefold()]
    if matches == ["MHz"] and spelt[0] == "m":
        raise ValueError(f'"{text}" is ambiguous: mHz is millihertz and MHz is megahertz. Write MHz, or use Hz')
    if len(matches) > 1:
        if spelt.isupper():
            raise ValueError(f'"{text}" is ambiguous: write {matches[0]} for milli or {matches[1]} for mega')
        matches = [name for name in matches if name[0] == spelt[0]]
    if matches:
        return dimension.units[matches[0]]
    for other in _DIMENSIONS:
        if is_unit(text, other):
            raise ValueError(f'"{text}" is a unit for {other.name}, but this is {dimension.name}')
    symbols = {unit: name for name, unit in reversed(dimension.units.items())}
    near = closest(spelt, dimension.units)
    hint = (f'Did you mean "{near}"? ' if near else "") + f"Choose from {', '.join(reversed(symbols.values()))}"
    raise ValueError(f"unknown unit {shown(text)} for {dimension.name}. {hint}")


def scaled(number: Decimal, unit: Unit) -> float:
    """The number in SI, or in the unit's `relative`."""
    return float(_DECIMAL.multiply(number, unit.scale))


def read_quantity(text: str, dimension: Dimension) -> tuple[float, str | None]:
    """The value of "10 GHz" in SI and None, or of "0.2 lambda" as (0.2, "lambda"). Raises ValueError."""
    if dimension is LENGTH and (part := re.fullmatch(r"([+-]?)(.*?(?:lambda|λ)_?0?)\s*/\s*(.+)", tidy(text), re.I)):
        whole = part[2] if split_quantity(part[2]) else f"1 {part[2]}"
        divisor = read_quantity(part[3], NUMBER)[0]
        if divisor == 0:
            raise ValueError(f"{shown(text)} divides by zero")
        return read_quantity(part[1] + whole, dimension)[0] / divisor, "lambda"
    parts = split_quantity(text)
    if parts is None:
        raise ValueError(f'expected {dimension.name}, such as "{dimension.example}", but got {shown(text)}')
    unit = read_unit(parts[1], dimension)
    return scaled(read_number(parts[0]), unit), unit.relative


def _spelling(text: str) -> str:
    spelt = _PER_SQUARE.sub("", tidy(text))
    return re.sub("[Ωω]", "ohm", re.sub("[μΜ]", "u", spelt)).replace(" ", "")
