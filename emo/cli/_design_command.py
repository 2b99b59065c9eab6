"""``emo design``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emo.cli._arguments import Decimal, Encoding, Figures, Header, Output, Sheet, Weights
from emo.cli._output import check_new
from emo.errors import InputError

_SEARCHES = ("maximin", "minimax", "maxpro")
_CLASSICAL = (
    "factorial",
    "fractional-factorial",
    "plackett-burman",
    "box-behnken",
    "central-composite",
)
_FRACTIONS = ("fractional-factorial", "central-composite")


def design(
    file: Annotated[
        Path | None, typer.Argument(help="A study file, for its variables and constraints.")
    ] = None,
    n: Annotated[int | None, typer.Option("-n", "--runs", help="How many runs.")] = None,
    d: Annotated[
        int | None, typer.Option("-d", "--factors", help="How many factors, without FILE.")
    ] = None,
    method: Annotated[
        str, typer.Option(help=f"One of {', '.join([*_SEARCHES, 'pareto', *_CLASSICAL])}.")
    ] = "maximin",
    effort: Annotated[str, typer.Option(help="quick, normal or best.")] = "normal",
    levels: Annotated[
        str | None, typer.Option(help="centres or ends; for a factorial design, 3 or 3,3,2.")
    ] = None,
    nested: Annotated[
        str | None,
        typer.Option(metavar="SIZES", help="Make the first runs designs too, as in 20,5."),
    ] = None,
    resolution: Annotated[
        int | None,
        typer.Option(
            help="Of a fractional factorial design (4), or a central composite's corners."
        ),
    ] = None,
    centre_runs: Annotated[
        int | None, typer.Option(help="How many runs a classical design has at its centre.")
    ] = None,
    criteria: Annotated[
        str | None, typer.Option(help="For pareto.  [default: maximin,minimax,maxpro]")
    ] = None,
    weights: Weights = None,
    algorithm: Annotated[
        str | None, typer.Option(help="For pareto: nsga2 or cesa.  [default: nsga2]")
    ] = None,
    refine: Annotated[
        bool, typer.Option(help="For pareto. --no-refine runs the paper's algorithm alone.")
    ] = True,
    front: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="For pareto: write all its designs here.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same design.")] = 0,
    score: Annotated[Path | None, typer.Option(metavar="TABLE", help="Score this design.")] = None,
    augment: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Add runs to this design, by --method.")
    ] = None,
    latin: Annotated[
        bool, typer.Option("--latin", help="With --augment: take the cells that are empty.")
    ] = False,
    figures: Figures = None,
    output: Output = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header: Header = None,
) -> None:
    """Make a design of experiments, extend one, or score one."""
    from emo._checks import check_option
    from emo.cli._design_jobs import Designer

    def only(applies: object, where: str, flags: dict[str, Any]) -> None:
        given = [flag for flag, value in flags.items() if value is not None and value is not False]
        if given and not applies:
            raise InputError(f"{given[0]} belongs to {where}. Give that, or leave it out.")

    check_option("--method", method, (*_SEARCHES, "pareto", *_CLASSICAL))
    if score and augment:
        raise InputError("--score and --augment are two jobs. Give one.")
    if score and (method, effort, levels) != ("maximin", "normal", None):
        raise InputError("--method, --effort and --levels make a new design. Leave them out.")
    of_pareto = {"--criteria": criteria, "--weights": weights, "--algorithm": algorithm}
    of_pareto_too = {"--front": front, "--no-refine": not refine}
    only(method == "pareto", "--method pareto", of_pareto | of_pareto_too)
    only(method in _SEARCHES, "--method maximin, minimax or maxpro", {"--augment": augment})
    is_new_search = method in _SEARCHES and not (score or augment)
    only(is_new_search, "a new design by maximin, minimax or maxpro", {"--nested": nested})
    only(augment, "--augment", {"--latin": latin})
    only(latin or not augment, "a new design, or to --latin", {"--levels": levels})
    only(method in _CLASSICAL, "a classical --method", {"--centre-runs": centre_runs})
    only(method in _FRACTIONS, f"--method {' or '.join(_FRACTIONS)}", {"--resolution": resolution})
    check_new(output)
    check_new(front)
    if front and output and front.resolve() == output.resolve():
        raise InputError("--front and -o are two tables. Give each its own name.")
    designer = Designer(file, d, output, figures, header)
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    search = {"seed": seed, "effort": effort, "levels": levels or "centres", "progress": True}
    if score is not None:
        designer.score(score, reading)
    elif augment is not None:
        designer.augment(augment, reading, n, method, latin=latin, **search)
    elif method == "pareto":
        how = {"method": algorithm or "nsga2", "refine": refine}
        check_option("--algorithm", how["method"], ("nsga2", "cesa"))
        designer.pareto(n, criteria, weights, front, **how, **search)
    elif method in _SEARCHES:
        designer.search(n, nested, method, **search)
    elif n is not None or (levels is not None and method != "factorial"):
        raise InputError(f"A {method} design has its own runs. Leave out -n and --levels.")
    else:
        designer.classical(method, levels, resolution=resolution, centre_runs=centre_runs)
