"""A curve from two columns of a table that a solver has written."""

from itertools import islice

from emo._checks import shown
from emo.simulators._columns import column_of
from emo.simulators._logs import Line, Log
from emo.simulators._numbers import BadValue, MissingValue, Reading, as_number

_MOST_ROWS = (
    1_000_000  # far more than a curve may have, so that a longer one is refused and not cut
)


def curve_of(
    name: str,
    log: Log,
    columns: tuple[str | int, str | int],
    marker: Line | None,
    suffixes: str | None,
) -> Reading:
    """The lists of positions and of values. Each pair comes from one line."""
    xs, ys = (
        list(
            islice(
                (raw for raw in column_of(log, column, marker) if "max" not in raw.not_for),
                _MOST_ROWS,
            )
        )
        for column in columns
    )
    for column, cells in zip(columns, (xs, ys), strict=True):
        if not cells:
            raise MissingValue(
                f"{log.name} has no rows with a column {shown(column)}, for {shown(name)}."
            )
    positions, x, y = {raw.line().number: raw for raw in xs}, list[float](), list[float]()
    for raw in ys:
        if (position := positions.get(raw.line().number)) is None:
            raise BadValue(
                f"{shown(name)} has a row without its x, {shown(columns[0])}.", raw.line()
            )
        point = as_number(name, position, suffixes), as_number(name, raw, suffixes)
        if x and point == (x[-1], y[-1]):  # two steps that are the same in the printed digits
            continue
        if x and not point[0] > x[-1]:
            fault = "repeats" if point[0] == x[-1] else "falls back to"
            raise BadValue(
                f"the x of {shown(name)} {fault} {point[0]:.10g}, and must rise. Have the solver "
                "print one rising sweep with enough digits, or choose a table with 'after'.",
                raw.line(),
            )
        x.append(point[0])
        y.append(point[1])
    return Reading([x, y], f"{ys[0].line().place} and {len(ys) - 1:,} rows below")
