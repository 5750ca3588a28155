"""TOML as people type it."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from . import limits

# Strings and comments come first, so that what is inside them is left alone.
_TOKEN = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|#.*)'''
    r"""|[“”„‘’](?P<curly>[^“”„‘’"\n]*)[“”‘’"]"""
    r"|(?P<word>(?<![\w.])(?i:true|false|inf)(?![\w.]))"
    r"|(?P<space>[^\S\n\t ]|[\u200b\u2060])"
    r"|(?P<minus>[\u2212\u2013])"
)
_HINTS = {
    r"=\s*[+-]?\d+,\d+\s*(#.*)?$": "Write a decimal point, not a comma",
    r"=\s*[+-]?(\.\d|\d+\.(?!\d))": "A number needs a digit on each side of its point",
    r'"[^"]*\\': "Write a path with /, or in 'single quotes'",
    r"[=\[,]\s*[+-]?[\d.]+(?![eE][+-]?\d)\s*[^\W\d_]|[=\[,]\s*[\d.]+\s*[°%]": "Put a value with a unit in quotes",
    r"=\s*(?!true|false|inf)[+-]?[^\W\d]": "Put text in quotes",
    r"^\s*[\w.]+\s*:": "Write key = value",
    r"^\s*\[sheet\]": "Start each region with [[sheet]]",
    r"\{[^}]*$": "An inline { table } must stay on one line",
}


def parse_toml(text: str) -> dict[str, Any]:
    """The document. Raises ValueError with one argument for each line that cannot be read."""
    lines = _TOKEN.sub(_plain, text).split("\n")
    problems: list[str] = []
    while True:
        try:
            document = tomllib.loads("\n".join(lines))
        except RecursionError:
            raise ValueError("is nested too deeply") from None
        except ValueError as error:
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if place is None:
                raise ValueError(*problems or [f"is not valid TOML: {error}"]) from error
            line = lines[int(place[1]) - 1]
            hint = next((f". {hint}" for sign, hint in _HINTS.items() if re.search(sign, line[:500])), "")
            cause = str(error)[: place.start()].replace("Cannot overwrite a value", "A key is given twice")
            problems.append(f"line {place[1]}: {cause} in `{line.strip()[:80]}`{hint}")
            # Dropping a line that stands alone lets the later ones be checked, without faults that merely follow.
            alone = re.match(r"\s*[\w.\"-]+\s*[=:]", line) and all(
                line.count(a) == line.count(b) for a, b in ("[]", "{}")
            )
            if not alone or len(problems) >= limits.FAULTS_SHOWN // 5:
                raise ValueError(*problems) from error
            lines[int(place[1]) - 1] = ""
        else:
            if problems:
                raise ValueError(*problems)
            return document


def _plain(token: re.Match[str]) -> str:
    if token["curly"] is not None:
        return f'"{token["curly"]}"'
    if token["word"]:
        return token["word"].lower()
    return token["kept"] or ("-" if token["minus"] else " ")
