"""Tables to standard output or a file, and messages to standard error."""

import io
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emo.errors import InputError, StorageError
from emo.tables import Rows, as_csv, check_destination, counted, readable, write_table, write_whole

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # a terminal would obey these
_LONGEST_CELL = 40


def say(message: str) -> None:
    """Print a message, as text whatever it holds."""
    print(_CONTROL.sub("?", message), file=sys.stderr)


def typed(path: Path) -> str:
    """The path as it must be typed in a shell."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def check_new(output: Path | None) -> None:
    """Refuse to write points over a file, which may be an earlier batch with its results."""
    if output is not None:
        check_destination(output)
        if output.exists() and output.stat().st_size > 0:
            raise InputError(
                f"{output} exists, and may hold results. Give another name or delete it."
            )


def check_outputs(figures: Path | None, output: Path | None, *inputs: Path | str | None) -> None:
    """Before any work, refuse paths that could not be written or would replace an input."""
    if figures is not None:
        check_destination(figures, (".html",))
    if output is not None:
        check_destination(output)
        check_no_input(output, *inputs)


def check_no_input(output: Path, *inputs: Path | str | None) -> None:
    """Refuse to replace an input."""
    sources = [path for path in inputs if path is not None and os.access(path, os.F_OK)]
    if output.exists() and any(output.samefile(path) for path in sources):
        raise InputError(f"{output} is an input of this command. Give -o another name.")


def draw(path: Path, title: str, figures: Sequence[Any]) -> None:
    """Write figures to one page."""
    from emo.plot import page

    write_whole(path, page(title, figures).encode())
    say(f"Wrote the figures to {path}.")


def is_drawn(output: Path | None) -> bool:
    """Whether a table for this destination goes to a terminal."""
    return output is None and sys.stdout.isatty()


def show(headings: Sequence[str], rows: Rows, output: Path | None = None, keys: int = 1) -> None:
    """Write the table to the file, or else draw it on a terminal, or else print it as CSV.

    The first `keys` columns tell the rows apart.
    """
    if output is not None:
        write_table(output, headings, rows)
        say(f"Wrote {counted(len(rows), 'row')} to {output}.")
    elif is_drawn(output):
        draw_table(headings, rows, keys)
    else:
        _print_csv(as_csv(headings, rows))


def _print_csv(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        raise  # the reader has seen enough, and Typer ends quietly
    except OSError as error:
        sys.stdout = io.StringIO()  # or Python would try again as it exits
        raise StorageError(f"Cannot write the table ({error.strerror}). Free some space.") from None


def draw_table(headings: Sequence[str], rows: Rows, keys: int = 1, least: int | None = None) -> int:
    """Columns that do not fit go into further tables, each led by the keys again.

    With `least`, the tables end once they hold so many columns. Returns how many are left out.
    """
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console()
    longest = max(_LONGEST_CELL, console.width - 24 if len(headings) == 2 else 0)
    texts = [[_text(cell) for cell in row] for row in (headings, *rows)]
    widths = [min(max(map(cell_len, column)), longest) for column in zip(*texts, strict=True)]
    for part in _parts([width + 2 for width in widths], console.width, keys):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
        for j in part:
            textual = any(isinstance(row[j], str) for row in rows)
            justify: Any = "left" if textual else "right"
            table.add_column(Text(texts[0][j]), justify=justify, max_width=longest, overflow="fold")
        for row in texts[1:]:
            table.add_row(*(Text(row[j]) for j in part))
        console.print(table)
        console.print()
        if least is not None and part[-1] + 1 >= least:
            return len(headings) - part[-1] - 1
    return 0


def _parts(widths: list[int], available: int, keys: int) -> list[list[int]]:
    parts = [list(range(keys))]
    for j in range(keys, len(widths)):
        if len(parts[-1]) > keys and sum(widths[i] for i in parts[-1]) + widths[j] > available:
            parts.append(list(range(keys)))
        parts[-1].append(j)
    return parts


def _text(cell: Any) -> str:
    return _CONTROL.sub("?", readable(cell))
