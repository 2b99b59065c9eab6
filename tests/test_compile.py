"""A fault of numba's cache costs only the time to compile, and a new cache is filled ahead."""

import errno
import os
import runpy

import pytest

from emo import _compile
from emo._compile import compiled, compiling_ahead
from emo.strategy._jit_warmup import warm_up
from emo.surrogates._correlation import squared_distances

pytestmark = pytest.mark.slow


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives a compiled function as a new process would have it, with its cache in `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (source := tmp_path / "loops.py").write_text("def double(x):\n    return 2 * x\n")
    return lambda: compiled(runpy.run_path(str(source), run_name=__name__)["double"])


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_cache_is_compiled_afresh_and_mended(load, tmp_path, ending, share):
    assert load()(2) == 4
    (path,) = tmp_path.rglob(f"*.{ending}")
    os.truncate(path, int(share * path.stat().st_size))
    assert load()(3) == 6
    mended = load()
    assert (mended(4), sum(mended.stats.cache_hits.values())) == (8, 1)


def test_a_full_disk_does_not_stop_the_work(load, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert load()(2) == 4
    assert not list(tmp_path.rglob("*.nb?"))


def test_only_a_new_cache_is_announced_and_filled_ahead(load, monkeypatch, caplog):
    started = []
    monkeypatch.setattr(_compile, "_start_warmup", started.append)
    for _ in range(2):
        _compile._announce.cache_clear()
        with compiling_ahead("module"):
            load()(2)
    assert started == ["module"]
    assert caplog.text.count("emo is compiling") == 1


def test_the_warmup_reaches_the_models():
    warm_up()
    assert squared_distances.signatures
