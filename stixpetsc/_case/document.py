"""A case as it was written, before its units are resolved."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import CaseError
from .fields import Reader, is_list
from .keys import KeyPath, closest, fold, join_key, shown, split_key
from .model import Case
from .schema import CASE
from .text import decode, read_bytes
from .toml_text import parse_toml
from .waveforms import NAMES

RANGE_KEYS = ("start", "stop", "count", "step", "spacing")


@dataclass(frozen=True)
class CaseDocument:
    """The raw tables of a case, and the directory that its paths are relative to. Nothing here is collective."""

    data: Mapping[str, Any]
    directory: Path = Path()
    # The keys that were overridden, which a sweep must not silently override again.
    overridden: tuple[KeyPath, ...] = ()

    @classmethod
    def read(cls, path: str | PathLike[str]) -> CaseDocument:
        """Read a TOML file. Raises CaseError."""
        try:
            content = read_bytes(Path(path))
        except ValueError as error:
            raise CaseError(str(error)) from error
        try:
            data = parse_toml(decode(content))
        except ValueError as error:
            raise CaseError(*(f"{path}: {problem}" for problem in error.args)) from error
        if not data:
            raise CaseError(f"{path}: is empty. A case needs the tables [wave], [stixel] and [grid]")
        return cls(data, Path(path).absolute().parent)

    def with_overrides(self, overrides: Mapping[str, object] | None) -> CaseDocument:
        """A copy with dotted keys replaced. None removes a key. Raises CaseError if a key leads nowhere."""
        data, paths = self.data, []
        problems: list[str] = []
        for key, value in (overrides or {}).items():
            try:
                path = split_key(key)
                if path[0] == "sweep" and len(path) > 1:
                    data = _replaced(data, ("sweep",), _edited_sweep(data, path[1:], value), ())
                else:
                    data = _replaced(data, path, value, ())
                    paths.append(path)
            except CaseError as error:
                problems += error.problems
        if problems:
            raise CaseError(*problems)
        return CaseDocument(data, self.directory, (*self.overridden, *paths))

    def case(self) -> Case:
        """The case, without the [sweep] table. Raises a CaseError that lists every fault."""
        reader = Reader(Path(self.directory))
        values = CASE.read(self.data, "", reader)
        reader.finish()
        return Case(**values)

    @property
    def has_sweep(self) -> bool:
        """Whether there is a [sweep] table with something in it."""
        return bool(self.sweep_entries())

    def sweep_entries(self) -> list[tuple[KeyPath, Any]]:
        """Each swept key with its list or range as written. Raises CaseError."""
        table = next((value for name, value in self.data.items() if fold(name) == "sweep"), None)
        if table is not None and not isinstance(table, Mapping):
            raise CaseError(f"sweep: expected one [sweep] table of keys, but got {shown(table)}")
        return list(_flattened(table or {}, ()))


def table_of(instance: Any) -> dict[str, Any]:
    """One level of a model object, under the keys of the file."""
    table: dict[str, Any] = {
        "waveform": next((name for kind, name in NAMES.items() if isinstance(instance, kind)), None)
    }
    table |= {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    return {name: value for name, value in table.items() if value is not None}


def _flattened(table: Mapping[Any, Any], prefix: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in table.items():
        path = (*prefix, *split_key(key))
        if isinstance(value, Mapping) and value and not _is_range(value):
            yield from _flattened(value, path)
        elif value is not None:
            yield path, value


def _is_range(table: Mapping[Any, Any]) -> bool:
    if any(is_list(value) or isinstance(value, Mapping) for value in table.values()):
        return False
    return any(fold(name) in RANGE_KEYS or closest(name, ["start"]) for name in table)


def _edited_sweep(data: Mapping[str, Any], path: KeyPath, value: object) -> dict[str, Any]:
    entries = dict(CaseDocument(data).sweep_entries())
    if path[:-1] in entries:
        entries[path[:-1]] = _replaced(entries[path[:-1]], path[-1:], value, ("sweep", *path[:-1]))
    else:
        entries[path] = value
    return {join_key(swept): values for swept, values in entries.items()}


def _replaced(node: Any, path: KeyPath, value: object, place: KeyPath) -> Any:
    """A copy of `node`, which is at `place`, with `value` at `path`. What is off the path is shared."""
    if not path:
        return value
    step, rest, key = path[0], path[1:], join_key((*place, *path))
    if dataclasses.is_dataclass(node) and not callable(node):
        node = table_of(node)
    if isinstance(step, int):
        if node is not None and not isinstance(node, Mapping) and not is_list(node):
            raise CaseError(f"{key}: {join_key(place)} is {shown(node)}, not a list")
        items = [node] if isinstance(node, Mapping) else [] if node is None else list(node)
        if step >= len(items):
            held = f"entries 0 to {len(items) - 1} only" if items else "no entries"
            near = closest(place[-1], ("sheet", "below", "above")) if node is None and place else None
            hint = f'. Did you mean "{near}"?' if near and near != place[-1] else ""
            raise CaseError(f"{key}: {join_key(place) or 'the case'} has {held}{hint}")
        items[step : step + 1] = (
            [] if value is None and not rest else [_replaced(items[step], rest, value, (*place, step))]
        )
        return items
    if is_list(node):
        raise CaseError(f"{key}: {join_key(place)} is a list, so name an entry, as in {join_key((*place, 0, *path))}")
    if node is None and value is None:
        return None
    if node is not None and not isinstance(node, Mapping):
        raise CaseError(f"{key}: {join_key(place)} is {shown(node)}, which has no keys. Replace it as a whole")
    table = dict(node or {})
    written = next((name for name in table if fold(name) == step), step)
    table[written] = _replaced(table.get(written), rest, value, (*place, step))
    return table
