"""The ways to get a case from a file, a dictionary or the command line."""

from __future__ import annotations

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import CaseError
from .document import CaseDocument
from .keys import shown
from .model import Case
from .toml_text import parse_toml


def load_case(path: str | PathLike[str], overrides: Mapping[str, object] | None = None) -> Case:
    """Read a TOML case file, and the tables and masks that it names. Raises CaseError. Not collective.

    `overrides` replaces dotted keys, such as "grid.harmonics" or "sheet[0].capacitance.span", before units apply.
    """
    return CaseDocument.read(path).with_overrides(overrides).case()


def case_from_dict(data: Mapping[str, Any], *, directory: str | PathLike[str] = ".") -> Case:
    """Build a case from the keys of a case file. Raises CaseError. Not collective.

    A waveform may also be a waveform object, or a function of the time in seconds. Paths are relative to `directory`.
    """
    return CaseDocument(data, Path(directory)).case()


def parse_assignment(assignment: str) -> tuple[str, object]:
    """Split KEY=VALUE. The value is read as TOML if it can be, and as plain text otherwise. Raises CaseError."""
    key, _, value = (part.strip() for part in assignment.partition("="))
    if not key or not value:
        raise CaseError(f"--set: expected KEY=VALUE, as in grid.harmonics=101, but got {shown(assignment)}")
    if re.search(r"(^|\.)(title|name|label|file|sequence)$", key, re.I) and value[0] not in "\"'[":
        return key, value  # These hold text, even if it looks like a number.
    try:
        parsed = parse_toml(f"value = {value}")
    except ValueError as error:
        if value[0] in "[{":
            raise CaseError(
                f"{key}: cannot read {shown(value)} as TOML. Put text and units inside it in quotes"
            ) from error
        return key, value
    return key, parsed["value"] if len(parsed) == 1 else value
