"""An array from the files in which simulations and measurements come."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emo._checks import about, as_reals, listed, needs_extra, shown, suggestion
from emo._types import Floats
from emo.errors import InputError
from emo.tables._matrix import read_matrix
from emo.tables._text import read_bytes

ARRAY_ENDINGS = (".npy", ".npz", ".mat", ".nc", ".nc4")


class LabelledArray(NamedTuple):
    """Values with NaN where masked, and for each axis its name and its coordinates if known."""

    values: Floats
    axes: list[tuple[str, list[Any]] | None]


def read_array(path: Path, variable: str | None = None, **table_options: Any) -> LabelledArray:
    """From npy, npz, mat, NetCDF or a table. Of several, `variable` or the one of most axes."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    readers = {".npy": _numpy, ".npz": _numpy, ".mat": _matlab, ".nc": _netcdf, ".nc4": _netcdf}
    with about(str(path)):
        if variable is not None and path.suffix.lower() not in set(readers) - {".npy"}:
            raise InputError("it holds one array, without a name. Leave out --variable.")
        if (reader := readers.get(path.suffix.lower())) is None:
            names, values = read_matrix(read_bytes(path), gaps=True, **table_options)
            return LabelledArray(values, [None, ("column", names)])
        try:
            return reader(path, variable)
        except InputError:
            raise
        except (OSError, ValueError, EOFError, IndexError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"it is not a readable {path.suffix} file of numbers ({error})."
            ) from None


def _numpy(path: Path, variable: str | None) -> LabelledArray:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return _with_vectors({"the array": loaded}, None)
    with loaded:
        return _with_vectors(dict(loaded), variable)


def _matlab(path: Path, variable: str | None) -> LabelledArray:
    from scipy.io import loadmat, matlab

    try:
        arrays = loadmat(path)
    except (NotImplementedError, matlab.MatReadError) as error:
        raise InputError(f"it cannot be read ({error}). In MATLAB, save it with '-v7'.") from None
    squeezed = {n: np.squeeze(a) for n, a in arrays.items() if isinstance(a, np.ndarray)}
    return _with_vectors(squeezed, variable)


def _netcdf(path: Path, variable: str | None) -> LabelledArray:
    with needs_extra("netcdf", "NetCDF"):
        import netCDF4
    with netCDF4.Dataset(path) as data:
        known = data.variables
        chosen = known[_choice(known, variable)]
        axes = [(n, [*map(_label, known[n][:])]) if n in known else None for n in chosen.dimensions]
        return LabelledArray(as_reals("it", chosen[:]), [*axes])


def _with_vectors(arrays: Mapping[str, Any], variable: str | None) -> LabelledArray:
    """A vector in the file is an axis's coordinates if it alone has that axis's length."""
    values = as_reals("it", arrays[name := _choice(arrays, variable)])
    axes: list[tuple[str, list[Any]] | None] = []
    for length in values.shape:
        fitting = [n for n, array in arrays.items() if array.shape == (length,) and n != name]
        clear = len(fitting) == 1 and values.shape.count(length) == 1
        axes.append((fitting[0], [*map(_label, arrays[fitting[0]])]) if clear else None)
    return LabelledArray(values, axes)


def _label(item: Any) -> Any:
    """A coordinate as a plain number or text. By way of text, a float32 keeps its own digits."""
    value = np.ravel(item)[0] if np.size(item) else ""  # MATLAB wraps each name in an array
    if isinstance(value, np.floating | np.integer):
        return float(str(value)) if isinstance(value, np.floating) else int(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _choice(arrays: Mapping[str, Any], variable: str | None) -> str:
    if variable is not None:
        if variable not in arrays:
            raise InputError(
                f"it has no array {shown(variable)}. {suggestion(variable, list(arrays))}"
            )
        return variable
    numeric = {n: a.ndim for n, a in arrays.items() if np.dtype(a.dtype).kind in "fiubc"}
    names = [name for name, ndim in numeric.items() if ndim == max(numeric.values())]
    if len(names) != 1:
        raise InputError(
            f"it holds {listed(names) or 'no array of numbers'}. Choose one with --variable."
        )
    return names[0]
