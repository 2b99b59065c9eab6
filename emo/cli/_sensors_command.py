"""``emo sensors``."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from emo.cli._arguments import (
    Decimal,
    Encoding,
    Figures,
    Header,
    Output,
    Sheet,
    Weights,
    items,
    parse_weights,
    refuse_options,
)
from emo.cli._output import check_no_input, check_outputs, draw, say
from emo.errors import InputError
from emo.tables import check_destination, counted

SiteList = Annotated[
    str | None, typer.Option(help="Sites, as in 3,17, or a file with a list or a mask.")
]
_PLAIN_MODES = 10  # for D, A and E, which weigh the faintest mode like the strongest


def sensors(
    data: Annotated[
        Path, typer.Argument(help="Snapshots: npy, npz, mat, nc, or a table with one a row.")
    ],
    count: Annotated[int | None, typer.Option("-n", "--count", help="How many sensors.")] = None,
    score: Annotated[
        str | None, typer.Option(help="Only score these sites, given as for --required.")
    ] = None,
    readings: Annotated[
        Path | None, typer.Option(help="Only reconstruct the field from the readings in this file.")
    ] = None,
    modes: Annotated[
        int | None, typer.Option(help="How many modes of the snapshots.  [default: by validation]")
    ] = None,
    noise: Annotated[float, typer.Option(help="The standard deviation of a sensor's error.")] = 0.0,
    variable: Annotated[str | None, typer.Option(help="The array, in a file with several.")] = None,
    time_axis: Annotated[int, typer.Option(help="The axis that counts the snapshots.")] = 0,
    holdout: Annotated[
        float, typer.Option(help="The last share of snapshots, kept for testing.")
    ] = 0.2,
    candidates: Annotated[
        bool, typer.Option("--candidates", help="DATA holds modes, a row a site.")
    ] = False,
    method: Annotated[str, typer.Option(help="nmg, greedy, group-greedy or gamma.")] = "nmg",
    criteria: Annotated[
        str | None,
        typer.Option(help="Among error, D, A, E and cost.  [default: error; for modes, D,A,E]"),
    ] = None,
    keep: Annotated[int, typer.Option(help="How many sets each step keeps.")] = 20,
    cost: Annotated[Path | None, typer.Option(help="A file with each site's cost.")] = None,
    budget: Annotated[float | None, typer.Option(help="The most that a set may cost.")] = None,
    forbidden: SiteList = None,
    required: SiteList = None,
    exchange: Annotated[
        bool | None,
        typer.Option(
            "--exchange/--no-exchange", help="Improve the sets by exchanges.  [default: for error]"
        ),
    ] = None,
    weights: Weights = None,
    every: Annotated[
        bool, typer.Option("--all", help="List every set, not only the chosen.")
    ] = False,
    figures: Figures = None,
    output: Output = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header: Header = None,
) -> None:
    """Choose the sites from which a few sensors best recover a field, or recover it."""
    from emo.cli._sensors_data import SensorData
    from emo.cli._sensors_results import reconstruct, report_accuracy, set_figures, show_sets
    from emo.sensors import select

    _check_job(count, score, readings, candidates, noise)
    if count is None:
        choosing = {"--budget": budget, "--required": required, "--weights": weights}
        refuse_options("only serves to choose sensors with -n", choosing)
    if readings is not None:
        refuse_options(
            "has no part in a reconstruction", {"--cost": cost, "--forbidden": forbidden}
        )
    if readings is not None and output is not None and output.suffix.lower() == ".npz":
        check_outputs(figures, None)
        check_destination(output, (".npz",))
        check_no_input(output, data, readings)
    else:
        check_outputs(figures, output, data, cost, forbidden, required, score, readings)
    preference = parse_weights(weights)
    names = _implied_criteria(preference) if criteria is None else items(criteria)
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet, "header": header}
    field = SensorData(
        data, variable, reading | {"snapshots": not candidates and time_axis in (0, -2)}
    )
    U = field.as_modes() if candidates else field.decompose(time_axis, modes, holdout, noise)
    if readings is not None:
        reconstruct(field, readings, output, figures)
        return
    if field.pod is not None and (method == "gamma" or "error" not in (names or ["error"])):
        U = field.pod.modes[:, : modes or _PLAIN_MODES]
        say(f"The criteria are those of the leading {counted(U.shape[1], 'mode')}.")
    prices, barred = None if cost is None else field.on_grid(cost, None), field.sites(forbidden)
    needed = field.sites(required if score is None else score)
    if count is None and not needed:
        raise InputError("--score names no site. Give one or more.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* of little use")  # the held-out snapshots will tell
        sets = select(
            U,
            len(set(needed or ())) if count is None else count,
            method,
            names,
            keep,
            prices,
            budget,
            field.mask(barred),
            field.mask(needed),
            exchange=exchange,
            progress=True,
        )
    chosen = sets.index(sets.best(preference))
    if score is None:
        say(f"Found {counted(len(sets), 'set')}; the weights choose set {chosen}.")
    sites = sets[chosen].indices if score is None else list(dict.fromkeys(needed or ()))
    report_accuracy(field, sites)
    show_sets(field, sets, range(len(sets)) if every else [chosen], cost is not None, output)
    if figures is not None:
        from emo.plot import overview

        drawn = set_figures(field, sites, cost=prices, forbidden=field.mask(barred))
        drawn += overview(sets, chosen) if len(sets) > 1 else []
        draw(figures, f"{counted(len(sites), 'sensor')} for {data.name}", drawn)


def _check_job(
    count: int | None, score: str | None, readings: Path | None, candidates: bool, noise: float
) -> None:
    if [count, score, readings].count(None) != 2:
        raise InputError(
            "Give one of -n to choose sensors, --score to judge some, and --readings to "
            "reconstruct the field."
        )
    if candidates:
        refuse_options(
            "needs snapshots, not --candidates", {"--readings": readings, "--noise": noise or None}
        )


def _implied_criteria(weights: list[float] | dict[str, float] | None) -> list[str] | None:
    """D, A and E if the weights can only be meant for them."""
    if isinstance(weights, dict):
        return ["D", "A", "E"] if weights.keys() & {"D", "A", "E"} else None
    return ["D", "A", "E"] if len(weights or ()) > 2 else None
