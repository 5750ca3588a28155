"""How users name a plane wave in text: HARMONIC,P,Q,SIDE,POLARIZATION. Nothing here is collective."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..._case.keys import shown
from ..._errors import CaseError
from ..._physics.stack import POLARIZATIONS

WAVE_FIELDS = ("harmonic", "p", "q", "side", "polarization")


def parse_wave(text: str, sides: Sequence[str], what: str) -> dict[str, int | str]:
    """The fields that `text` gives. All but the harmonic may be left out. Raises CaseError, led by `what`."""
    words = {side: ("side", side) for side in sides} | {name.lower(): ("polarization", name) for name in POLARIZATIONS}
    numbers = iter(WAVE_FIELDS[:3])
    given: list[tuple[str | None, int | str]] = []
    for part in re.split(r"[\s,]+", text.replace("\u2212", "-").strip("()[], ")):
        if re.fullmatch(r"[+-]?[0-9]{1,9}", part):
            given.append((next(numbers, None), int(part)))
        else:
            given.append(words.get(part.lower(), (None, part)))
    fields = {name: value for name, value in given if name}
    if len(fields) < len(given) or "harmonic" not in fields:
        raise CaseError(
            f"{what}: expected HARMONIC[,P[,Q]][,{'|'.join(sides)}][,TE|TM], as in 1,1,0,{sides[0]},TE, "
            f"but got {shown(text)}"
        )
    return fields
