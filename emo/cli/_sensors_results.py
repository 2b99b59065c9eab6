"""The jobs of ``emo sensors``: their tables, what they say of the errors, and their figures."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about
from emo._types import Floats
from emo.cli._output import draw, say, show
from emo.cli._sensors_data import SensorData
from emo.pareto import Solutions
from emo.sensors import POD, USELESS, SensorSet
from emo.tables import counted, write_whole

# The least share of values within two standard deviations; a Gaussian has 0.95.
_LEAST_COVERAGE = 0.85


def show_sets(
    field: SensorData,
    sets: Solutions[SensorSet],
    numbers: Sequence[int],
    priced: bool,
    output: Path | None,
) -> None:
    """A row for each sensor: where it is, and its set's scores."""
    names = ["log_det", "trace_inverse", "min_eigenvalue", *["cost"] * priced]
    rows, errors = [], {}
    for number in numbers:
        found = sets[number]
        errors = _errors(field, found.indices)
        scores = [*(getattr(found, name) for name in names), *errors.values()]
        rows += [[number, *place, *scores] for place in field.places(found.indices)]
    show(["set", *field.place_headings(), *names, *errors], rows, output)


def report_accuracy(field: SensorData, sites: Sequence[int]) -> None:
    """Say how far to trust these sensors, and the uncertainty that is stated for them."""
    if field.pod is None:
        return
    errors = _errors(field, sites)
    if np.isfinite(error := errors.get("error", np.nan)):
        within = _coverage(field.pod, sites, field.tests)
        say(
            f"On the {counted(len(field.tests), 'snapshot')} held out, the error is {error:.3g}, "
            f"and {within:.0%} of the values lie within two standard deviations."
        )
        if within < _LEAST_COVERAGE:
            say(
                "Warning: that share should be 95%, so the standard deviations and the expected "
                "error are too small. More snapshots, of all the field's states, would help."
            )
    else:
        error = errors["expected_error"]
    if error >= USELESS:
        say(
            f"Warning: these sensors are of little use. Their error is {error:.2f}, and guessing "
            "the mean gives 1. Allow more sensors or better sites, or give more snapshots."
        )


def reconstruct(field: SensorData, path: Path, output: Path | None, figures: Path | None) -> None:
    """The field and its standard deviation for each row of readings. The last one is drawn."""
    assert field.pod is not None
    sites, readings = field.readings(path)
    with about(str(path)):
        values, std = field.pod.reconstruct(sites, readings, return_std=True)
    say(f"Read {counted(len(readings), 'snapshot')} of {counted(len(sites), 'sensor')}.")
    report_accuracy(field, sites)
    _show_fields(field, values, std, output)
    if figures is not None:
        from emo import plot

        working = np.array(sites)[np.isfinite(readings[-1])]
        last = plot.reconstruction(values[-1], std[-1], working, field.axes())
        draw(figures, f"The last field of {path.name}", [last, *set_figures(field, sites)[1:]])


def _show_fields(field: SensorData, values: Floats, std: Floats, output: Path | None) -> None:
    """Reconstructed fields as arrays, or with a row for each snapshot and unmasked site."""
    if output is not None and output.suffix.lower() == ".npz":
        np.savez(buffer := io.BytesIO(), value=values, std=std)
        write_whole(output, buffer.getvalue())
        say(f"Wrote the arrays 'value' and 'std', of shape {values.shape}, to {output}.")
        return
    sites = np.flatnonzero(np.isfinite(values[0]))
    places = field.places(sites.tolist())
    pairs = np.stack([values, std], axis=-1).reshape(len(values), -1, 2)[:, sites].tolist()
    rows = [
        [number, *place, *pair]
        for number, snapshot in enumerate(pairs)
        for place, pair in zip(places, snapshot, strict=True)
    ]
    show(["snapshot", *field.place_headings(), "value", "std"], rows, output, keys=2)


def set_figures(field: SensorData, sites: Sequence[int], **rules: Any) -> list[Any]:
    """The sensors on the field, a held-out snapshot as they see it, and their errors."""
    from emo import plot

    name, size = field.background()
    figures = [plot.sensors(size, sites, field.axes(), name, **rules)]
    if (basis := field.pod) is None:
        return figures
    errors = np.array([basis.error(sites, [snapshot]) for snapshot in field.tests[-100:]])
    if known := np.isfinite(errors).sum():
        true = field.tests[-100:][np.argsort(errors)[known // 2]]
        values, std = _as_sensed(basis, sites, true[np.newaxis])
        figure = plot.reconstruction(values[0], std[0], sites, field.axes(), truth=true)
        title = figure.layout.title.text.replace("A snapshot", "A typical held-out snapshot")
        figures.append(figure.update_layout(title_text=title))
    return [*figures, plot.sensor_errors(basis, sites, field.tests if known else None)]


def _errors(field: SensorData, sites: Sequence[int]) -> dict[str, float]:
    if field.pod is None:
        return {}
    measured = {"error": field.pod.error(sites, field.tests)} if len(field.tests) else {}
    return measured | {"expected_error": field.pod.expected_error(sites)}


def _as_sensed(basis: POD, sites: Sequence[int], snapshots: Floats) -> tuple[Floats, Floats]:
    """The snapshots as reconstructed from these sensors, with their noise."""
    readings = snapshots.reshape(len(snapshots), -1)[:, list(sites)]
    noise = np.random.default_rng(0).normal(0, basis.noise, readings.shape)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are no readings
        return basis.reconstruct(sites, readings + noise, return_std=True)


def _coverage(basis: POD, sites: Sequence[int], snapshots: Floats) -> float:
    """Of the values that are estimated, and not read."""
    values, std = _as_sensed(basis, sites, snapshots)
    rounding = 1e-9 * np.nanmax(np.abs(snapshots))
    excess = (np.abs(values - snapshots) - 2 * std).reshape(len(snapshots), -1)
    excess = np.delete(excess, sites, axis=1)
    excess = excess[np.isfinite(excess)]
    return float(np.mean(excess <= rounding)) if len(excess) else 1.0
