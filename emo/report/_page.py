"""The page that the report and the dashboard share, and the report as one offline file."""

import base64
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from emo._progress import progress_bar
from emo._version import __version__
from emo.errors import InputError
from emo.export import javascript_tables
from emo.report import _bounds, _choice, _curves, _findings, _overview, _scatter, _stages, _what_if
from emo.report._parts import Context, Section
from emo.study import Snapshot, Study, as_path, snapshot_of
from emo.tables import check_destination, write_whole

Builder = Callable[[Snapshot, Context], Section | None]

# The first need only the results, and are quick. The others wait for models or hypervolumes.
_OF_RESULTS: Sequence[Builder] = (
    *(_overview.summary, _choice.choose, _choice.compare),
    *(_curves.curves, _overview.limits, _overview.failures),
    *(_stages.cases, _stages.stages),
)
_OF_MODELS: Sequence[Builder] = (
    *(_curves.calibration, _what_if.what_if, _scatter.tolerances, _overview.progress),
    *(_findings.trust, _findings.levels, _findings.causes, _bounds.wider_ranges),
)
ORDER = (  # with the dashboard's own "now", "workers" and "queue"
    *("now", "summary", "calibration", "choose", "compare", "curves"),
    *("limits", "bounds", "cases", "whatif", "queue", "tolerances"),
    *("progress", "stages", "workers", "trust", "levels", "causes", "failures"),
)
_SCRIPTS = (
    *("dom", "figures", "marks", "picking", "table", "parallel", "choice", "compare"),
    *("models", "balance", "whatif", "page"),
)


def write(study: Study, path: str | os.PathLike[str]) -> Path:
    """Write the study's report to an .html file, and return its path.

    The study may be running, and is not changed. The page works offline.
    """
    source = getattr(study, "path", None)
    return publish(snapshot_of(study), as_path(path), source, None, progress=False)


def publish(
    snapshot: Snapshot, path: Path, source: Path | None, budget: int | None, progress: bool
) -> Path:
    """As `write`, with the file that the study is known by and its budget, if there are any."""
    check_destination(path, (".html", ".htm"))
    if source is not None and path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path} is the study itself. Give the report another name.")
    context, sections = Context(source.name if source else None, budget), []
    with progress_bar("Writing the report", progress) as report:
        for done, build in enumerate(builders := [*_OF_RESULTS, *_OF_MODELS], 1):
            sections.append(build(snapshot, context))
            report(done / len(builders))
    ordered = sorted(filter(None, sections), key=lambda section: ORDER.index(section.anchor))
    write_whole(path, page("Study" if source is None else source.stem, ordered))
    return path


def of_results(snapshot: Snapshot, context: Context) -> list[Section]:
    """The sections that are quick to make."""
    return [section for build in _OF_RESULTS if (section := build(snapshot, context))]


def of_models(snapshot: Snapshot, context: Context) -> list[Section]:
    """The others."""
    return [section for build in _OF_MODELS if (section := build(snapshot, context))]


def page(title: str, sections: list[Section], live: str | None = None) -> bytes:
    """The whole page. `live` is a script that brings further sections from a server."""
    from plotly.offline import get_plotlyjs

    links = "".join(f'<a href="#{s.anchor}">{s.title}</a>' for s in sections)
    body = "".join(
        f'<section id="{s.anchor}"><h2>{s.title}</h2>{s.html}</section>' for s in sections
    )
    data = {
        "sections": [{"anchor": s.anchor, "figures": s.figures, "data": s.data} for s in sections]
    }
    written = "Served" if live else f"Written on {datetime.now():%Y-%m-%d at %H:%M}"
    html = f"""<header><h1>{escape(title)}</h1><nav>{links}</nav></header><main>{body}</main>
<article id="sheet"></article><footer>{written} by emo {__version__}.</footer>
<script id="data" type="application/json">{_as_script(data)}</script>"""
    scripts = []
    if live or any(section.figures or section.data for section in sections):
        scripts = [
            get_plotlyjs(),
            javascript_tables(),
            *(asset(f"{name}.js") for name in _SCRIPTS),
            *filter(None, [live]),
        ]
    return document(f"{title} · emo {'dashboard' if live else 'report'}", html, scripts, bool(live))


def document(title: str, body: str, scripts: Sequence[str], is_served: bool) -> bytes:
    """The browser then runs no script but these, and asks for nothing from elsewhere."""
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    own = "'self'" if is_served else ""
    policy = (  # WebGL's library compiles its shaders with eval
        f"default-src 'none'; script-src 'unsafe-eval' {allowed}; style-src 'unsafe-inline'; "
        f"img-src data: blob: {own}; connect-src {own}; base-uri 'none'; form-action 'none'"
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><link rel="icon" href="data:,">
<style>{asset("report.css")}</style></head>
<body>{body}{"".join(f"<script>{script}</script>" for script in scripts)}</body></html>""".encode(
        errors="replace"
    )


def asset(name: str, package: str = "emo.report") -> str:
    """A script or a style sheet."""
    return (files(package) / "assets" / name).read_text(encoding="utf-8")


def _as_script(data: Any) -> str:
    """JSON in which no text can end the script or open a comment."""
    return json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
