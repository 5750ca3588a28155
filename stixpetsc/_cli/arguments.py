"""Splits a command line into our flags and PETSc's options."""

from __future__ import annotations

import argparse
import ctypes
import difflib
import os
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

from .._errors import StixpetscError
from .console import Console

_PETSC_OPTION = re.compile(r"-(?!inf$|infinity$)[A-Za-z]")
_READ_AT_START_OR_EXIT = ("-log", "-options", "-malloc", "-memory", "-objects", "-citations", "-help", "-version")
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e-?\d+)?"
_TIME_PART = re.compile(rf"({_NUMBER}) *(d(?:ays?)?|h(?:(?:ou)?rs?)?|ms|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?) *")
_SLURM_TIME = re.compile(r"\d+-\d+(:\d+){0,2}|\d+(:\d+){1,2}")


class UsageError(StixpetscError):
    """The command line cannot be understood."""


class Parser(argparse.ArgumentParser):
    """Prints through the console, raises instead of exiting, and takes no abbreviations."""

    def __init__(self, console: Console, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._console = console
        # So that "-3mm" is a value. By default only a bare number may start with a dash.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\nSee `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        self._console.print(self.format_help().rstrip())

    @property
    def flags(self) -> dict[str, argparse.Action]:
        return self._option_string_actions


def parse(parser: Parser, words: Sequence[str], *, with_petsc: bool) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and the words for PETSc. Raises UsageError."""
    ours: list[str] = []
    theirs: list[str] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        flag = word.partition("=")[0]
        if word == "--":
            ours += [word, *rest]
            break
        if flag in parser.flags:
            if parser.flags[flag].nargs is None and flag == word and rest:
                if _is_option(rest[0]):
                    parser.error(f"argument {flag}: expected one argument")
                word += f"={rest.pop(0)}"  # Joined, argparse takes a value that begins with a dash.
            ours.append(word)
        elif word == "-help" and (not with_petsc or len(words) == 1):  # PETSc lists options only as it solves.
            ours.append("--help")
        elif not _is_option(word):
            ours.append(word)
        elif word.startswith("--") or not with_petsc or (f"-{flag}" in parser.flags and flag != "-help"):
            near = difflib.get_close_matches(f"--{flag.lstrip('-')}", parser.flags, 1, 0.7)
            parser.error(f"unknown option {flag}.{_hint(flag, near, with_petsc)}")
        else:
            theirs += word.split("=", 1)  # PETSc itself would take "-ksp_type=cg" for a name, and ignore it.
            # In `-ksp_monitor case.toml`, the case is not the option's value.
            if flag == word and rest and not _is_option(rest[0]) and not rest[0].lower().endswith(".toml"):
                theirs.append(rest.pop(0))
    return parser.parse_args(ours), theirs


def _is_option(word: str) -> bool:
    return word.startswith("--") or bool(_PETSC_OPTION.match(word))


def _hint(flag: str, near: list[str], with_petsc: bool) -> str:
    if near:
        return f" Did you mean {near[0]}?"
    if "_" in flag:
        return f" PETSc's options have one dash: {flag[1:]}." if with_petsc else " This command does not use PETSc."
    return ""


def unused_options(petsc: ModuleType, words: Sequence[str]) -> list[str]:
    """The options among `words` that PETSc has not looked at, which it would pass over in silence."""
    # petsc4py 3.18 does not wrap this function.
    ask = getattr(ctypes.CDLL(petsc.__file__), "PetscOptionsUsed", None)
    unused = []
    for word in words:
        used = ctypes.c_int(0)
        if ask and _PETSC_OPTION.match(word) and not word.startswith(_READ_AT_START_OR_EXIT):
            ask(None, os.fsencode(word[1:]), ctypes.byref(used))
            unused += [] if used.value else [word]
    return unused


def positive_integer(text: str) -> int:
    """An argparse type."""
    if not (text.isdecimal() and 0 < int(text) < 2**31):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, but got {text!r}")
    return int(text)


def duration(text: str) -> float:
    """An argparse type: the seconds in "90", "2h", "1h 30min", or Slurm's "MM:SS", "HH:MM:SS" and "D-HH:MM:SS"."""
    written = text.strip().lower()
    if re.fullmatch(_NUMBER, written):
        return float(written)
    if _SLURM_TIME.fullmatch(written):
        fields = re.split("[-:]", written)
        units = "dhms" if "-" in written else "hms"[-len(fields) :]
        return sum(float(field) * _SECONDS[unit] for field, unit in zip(fields, units, strict=False))
    if written and not _TIME_PART.sub("", written):
        parts = _TIME_PART.findall(written)
        return sum(float(number) * _SECONDS[unit if unit == "ms" else unit[0]] for number, unit in parts)
    raise argparse.ArgumentTypeError(f"expected a time such as 90s, 30min, 2h or 01:30:00, but got {text!r}")
