"""``emo network``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emo.cli._arguments import (
    Decimal,
    Encoding,
    Figures,
    Output,
    Sheet,
    Weights,
    items,
    parse_weights,
    refuse_options,
)
from emo.cli._output import check_outputs, draw, say
from emo.errors import InputError
from emo.tables import counted


def network(
    table: Annotated[
        Path, typer.Argument(help="The streams: stream, from, to, and their sensors' data.")
    ],
    objectives: Annotated[
        str, typer.Option(help="Among cost, reliability, variance and least_reliability.")
    ] = "cost,reliability",
    method: Annotated[str, typer.Option(help="ga, greedy or exact.")] = "ga",
    sensors: Annotated[
        int | None,
        typer.Option(
            help="How many sensors.  [default: the fewest; with a budget or precision, any]"
        ),
    ] = None,
    installed: Annotated[
        str | None, typer.Option(help="Streams that have a meter already, as in 1,2,7.")
    ] = None,
    forbidden: Annotated[str | None, typer.Option(help="Streams that cannot have one.")] = None,
    precision: Annotated[
        str | None, typer.Option(help="Flows' largest standard deviations, as in feed=0.5,top=0.2.")
    ] = None,
    meters: Annotated[
        Path | None, typer.Option(help="These three as a table: stream, meter, precision.")
    ] = None,
    budget: Annotated[float | None, typer.Option(help="The most that new meters may cost.")] = None,
    refine: Annotated[
        bool, typer.Option("--refine/--no-refine", help="--no-refine runs the GA as published.")
    ] = True,
    score: Annotated[
        str | None, typer.Option(help="Only score these streams, as in 1,2,7.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same layouts.")] = 0,
    weights: Weights = None,
    figures: Figures = None,
    output: Output = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Choose the streams of a flow network to measure."""
    from emo import networks
    from emo.cli import _network_tables

    check_outputs(figures, output, table, meters)
    if score is not None:
        refuse_options("needs a front, and --score has one layout", {"--weights": weights})
    if not refine and (method != "ga" or score is not None):
        raise InputError("--no-refine belongs to a search with --method ga. Leave it out.")
    preference, reading = parse_weights(weights), {"decimal": decimal, "encoding": encoding}
    plant = networks.read(table, sheet=sheet, **reading)
    reading["sheet"] = sheet if meters in (table, None) else None
    if meters is None:
        _network_tables.mention_unused(table, reading)
    given = _network_tables.conditions(plant, meters, installed, forbidden, precision, reading)
    if score is not None:
        layouts, shown = None, {0: _network_tables.scored(plant, items(score), given, budget)}
        chosen = 0
    else:
        options: dict[str, Any] = given | {"sensors": sensors, "budget": budget, "refine": refine}
        layouts = networks.design(plant, items(objectives), method, seed, progress=True, **options)
        chosen = layouts.index(layouts.best(preference))
        shown = dict(enumerate(layouts)) if preference is None else {chosen: layouts[chosen]}
        say(f"Found {counted(len(layouts), 'layout')}.")
    _network_tables.show_layouts(plant, shown, given, output)
    if figures is not None:
        from emo.plot import flowsheet, overview

        marks = {name: given[name] for name in ("installed", "forbidden")}
        drawn = [flowsheet(plant, shown[chosen], **marks)]
        if layouts is not None:
            drawn[0].update_layout(title_text=f"The flowsheet, with the meters of layout {chosen}")
            drawn += overview(layouts, chosen) if len(layouts) > 1 else []
        draw(figures, f"Layouts for {table.name}", drawn)
