"""``emo design``."""

from pathlib import Path
from typing import Annotated

import typer

from emo.cli._arguments import Decimal, Encoding, Figures, Header, Output, Sheet, Weights


def design(
    file: Annotated[
        Path | None, typer.Argument(help="A study file, for its variables and constraints.")
    ] = None,
    n: Annotated[int | None, typer.Option("-n", "--runs", help="How many runs.")] = None,
    d: Annotated[
        int | None, typer.Option("-d", "--factors", help="How many factors, without FILE.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            help="maximin, minimax, maxpro, pareto, factorial, plackett-burman, box-behnken or "
            "central-composite."
        ),
    ] = "maximin",
    effort: Annotated[str, typer.Option(help="quick, normal or best.")] = "normal",
    levels: Annotated[
        str | None, typer.Option(help="centres or ends; for a factorial design, 3 or 3,3,2.")
    ] = None,
    criteria: Annotated[
        str | None, typer.Option(help="For pareto.  [default: maximin,minimax,maxpro]")
    ] = None,
    weights: Weights = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same design.")] = 0,
    score: Annotated[Path | None, typer.Option(metavar="TABLE", help="Score this design.")] = None,
    augment: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Add runs in the gaps of this design.")
    ] = None,
    figures: Figures = None,
    output: Output = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header: Header = None,
) -> None:
    """Make a design of experiments, extend one, or score one."""
    from emo.cli._designing import Designer
    from emo.cli._output import check_new
    from emo.errors import InputError

    if score and augment:
        raise InputError("--score and --augment are two jobs. Give one.")
    if method != "pareto" and (criteria or weights):
        raise InputError("--criteria and --weights belong to --method pareto. Add that.")
    if (score or augment) and (method, effort, levels) != ("maximin", "normal", None):
        raise InputError("--method, --effort and --levels make a new design. Leave them out.")
    check_new(output)
    designer = Designer(file, d, output, figures, header)
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    if score is not None:
        designer.score(score, reading)
    elif augment is not None:
        designer.augment(augment, reading, n, seed)
    elif method == "pareto":
        designer.pareto(n, criteria, weights, seed=seed, effort=effort, levels=levels or "centres")
    else:
        designer.make(method, n, levels, seed, effort)
