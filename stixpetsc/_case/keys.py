"""Dotted keys, and help with misspelt names."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable

from .._errors import CaseError

KeyPath = tuple[str | int, ...]

_PART = re.compile(r"\s*([^.\[\]]+?)\s*((?:\[\s*[0-9]{1,9}\s*\]\s*)*)")
# What other tools and textbooks call our names. These are suggested, never accepted.
_SYNONYMS = {
    "permittivity": "eps eps_r epsilon epsilon_r er dk dielectric_constant",
    "loss_tangent": "tand tan_d tan_delta df loss",
    "thickness": "h d t height",
    "frequency": "f f0 fs freq",
    "polarization": "pol",
    "size_x": "size period pitch width",
    "resistance": "r rs",
    "inductance": "l ls",
    "capacitance": "c cs",
    "stixels": "l",
    "harmonics": "u",
    "nx": "m",
    "ny": "n",
    "theta": "angle",
    "tolerance": "tol rtol",
    "max_iterations": "maxit max_it maxiter",
    "waveform": "type kind shape",
    "sheet": "region regions",
    "below": "layers substrate",
    "above": "superstrate",
    "metal": "pec",
    "ground": "pec metal",
    "air": "open none vacuum free",
    "previous": "step steps hold constant nearest zoh",
    "cubic": "spline",
    "sine": "cos cosine sinusoid",
    "switch": "square pulse",
    "count": "num n points",
    "start": "from min",
    "stop": "to end max",
    "TE": "s",
    "TM": "p",
}


def fold(name: object) -> str:
    """The form in which names are compared: any letter case, and a space or hyphen for an underscore."""
    return re.sub(r"[\s_\-\u2010-\u2015\u2212]+", "_", unicodedata.normalize("NFKC", str(name)).strip().casefold())


def split_key(key: str) -> KeyPath:
    """Turn `sheet[0].x` or `sheet.0.x` into ("sheet", 0, "x")."""
    path: list[str | int] = []
    for part in str(key).split("."):
        match = _PART.fullmatch(part)
        if not match or not match[1].strip():
            raise CaseError(f"{key}: not a key. Keys look like grid.harmonics or sheet[0].capacitance.span")
        path.append(int(match[1]) if re.fullmatch("[0-9]{1,9}", match[1]) else fold(match[1].strip("\"'")))
        path += [int(index) for index in re.findall("[0-9]+", match[2])]
    return tuple(path)


def child(key: str, part: str | int) -> str:
    """The key of an entry of the table or list at `key`."""
    if isinstance(part, int):
        return f"{key}[{part}]"
    return f"{key}.{part}" if key else part


def join_key(path: KeyPath) -> str:
    """The inverse of `split_key`."""
    key = ""
    for part in path:
        key = child(key, part)
    return key


def closest(name: object, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely stands for."""
    folded, by_fold = fold(name)[:100], {fold(option): option for option in known}
    for option in by_fold.values():
        if folded in _SYNONYMS.get(option, "").split():
            return option
    matches = difflib.get_close_matches(folded, by_fold, n=1)
    return by_fold[matches[0]] if matches else None


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else all of them."""
    options = list(known)
    match = closest(name, options)
    return f'Did you mean "{match}"?' if match else f"Choose from {', '.join(options)}"


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print very long integers.
        return "a huge number"
    return text if len(text) <= 60 else text[:57] + "..."
