"""The results of .meas in a log of LTspice, such as ``ripple: PP(v(out))=0.01 FROM 0 TO 1``."""

import re
from collections.abc import Sequence
from functools import partial

from emo.simulators._logs import Block, Line
from emo.simulators._numbers import RawValue

_MEASUREMENT = re.compile(
    r"^(?P<name>\w+): [^=\n]+=[ \t]*(?P<value>\S+)"
    r"(?: +FROM (?P<from>\S+) TO (?P<to>\S+)| +(?P<word>AT|at) (?P<at>\S+))? *$",
    re.MULTILINE,
)
_POLAR = re.compile(r"\((?P<db>[^,]+)dB,(?P<phase>[^,]+?)[^\w.]?\)")
_CARTESIAN = re.compile(r"\((?P<re>[^,]+),(?P<im>[^,]+)\)")


def measurements(file: str, start: Sequence[str], end: Block) -> dict[str, RawValue]:
    """By their names in lower case, and each part by a name such as ``rise.at``.

    `start` holds the log's first lines. Unless they are LTspice's, only its surest forms count.
    """
    is_ltspice = any(text.startswith(("Circuit:", "LTspice")) for text in start)
    found: dict[str, RawValue] = {}
    if not (is_ltspice or " FROM " in end.text or " AT " in end.text):
        return found
    for match in _MEASUREMENT.finditer(end.text):
        if not (is_ltspice or match["from"] or match["word"] == "AT"):
            continue
        name, line = match["name"].lower(), partial(_line, file, end, match)
        pair = _POLAR.fullmatch(match["value"]) or _CARTESIAN.fullmatch(match["value"])
        parts = pair.groupdict() if pair else {"value": match["value"]}
        rivals = [*parts, *["at"] * (match["word"] == "AT")]  # WHEN writes AT, and FIND writes at
        parts |= {part: match[part] for part in ("from", "to", "at") if match[part]}
        found |= {f"{name}.{part}": RawValue(text, line) for part, text in parts.items()}
        keys = " or ".join(f'"{name}.{part}"' for part in rivals)
        flaw = f"stands in a line with several results. Choose one with key = {keys}."
        found[name] = RawValue(match["value"], line, flaw if rivals[1:] else None)
    return found


def _line(file: str, block: Block, match: re.Match[str]) -> Line:
    return Line(file, block.first + block.text.count("\n", 0, match.start()), match[0])
