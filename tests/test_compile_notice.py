"""Commands that follow each other say only once that emo is compiling."""

import os

from emo import _compile


def test_the_notice_is_repeated_only_after_a_while(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    counts = []
    for is_later in (False, False, True):
        for marker in tmp_path.iterdir() if is_later else ():
            os.utime(marker, (0, 0))
        _compile._announce.__wrapped__()  # as in a new process
        counts.append(caplog.text.count("emo is compiling"))
    assert counts == [1, 1, 2]
