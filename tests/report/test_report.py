"""The report's content, for ordinary and for odd studies."""

import json
import re

import numpy as np
import pytest

import emo
from tests.support import step, two_bowls

pytestmark = pytest.mark.slow


def written(study, folder):
    """The page's visible text, and its data."""
    html = emo.report.write(study, folder / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', html, re.S)[1])
    return re.sub("<[^>]+>", " ", html[html.index("<main>") : html.index("</main>")]), data


def test_the_summary_holds_the_counts_the_best_values_and_the_compromise(tmp_path):
    study = emo.Study([(0, 1)], {"mass": "min", "stiffness": "max"})
    for x, values in enumerate([[1, 10], [2, 80], [9, 100], [5, 20], [np.nan, 0]]):
        study.add([x / 4], values)
    study.ask()
    text = " ".join(written(study, tmp_path)[0].split())
    assert "4 done 1 failed 1 pending 3 on the front" in text
    assert "compromise: trial 1 mass min 1 0 2 stiffness max 100 2 80" in text
    assert "1 × non-finite value: mass = nan" in text
    assert "most even" not in text


def test_a_hollow_front_also_gets_its_most_even_design(tmp_path):
    study = emo.Study([(0, 1)], 2)
    for angle in np.linspace(0, np.pi / 2, 5):
        study.add([angle / 2], [np.sin(angle), np.cos(angle)])
    assert "Trial 2 gives up least" in written(study, tmp_path)[0]


def test_only_a_poor_model_is_warned_of(tmp_path):
    study, rng = emo.Study([(0, 1)] * 2, ["smooth", "rough"]), np.random.default_rng(0)
    for x in rng.random((30, 2)):
        study.add(x, [x.sum(), rng.normal()])
    assert re.findall(r"The model of (\w+) is poor", written(study, tmp_path)[0]) == ["rough"]


def odd(variables=((0, 1), (0, 1)), objectives=2, f=two_bowls, count=7, **options):
    return lambda: step(emo.Study(variables, objectives, **options), f, count)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (odd(count=0), "No trial has a result yet"),
        (odd(count=1), "It takes 4 results"),
        (odd(f=lambda x: [np.nan] * 2), "Every finished trial has failed"),
        (odd(f=lambda x: [*x, 1], constraints=["g <= 0"]), "No result meets the constraints"),
        (odd(f=lambda x: [1, x[0]]), "constant so far"),
        (odd(f=lambda x: [1e150 * x[0], 1e-150 * x[1]]), "good"),
        (odd(f=lambda x: {"f1": x[0], "f2": x[1], "id": np.nan, "log": [1, {}], "x1": 3}), "good"),
        (odd(objectives=1, f=sum), "The best design"),
        (odd(objectives=13, f=lambda x: np.sin(np.arange(13) + x[0]), count=5), "first 12 outputs"),
        (odd(strategy=emo.EMO(noisy=True)), "Slices through"),
        (odd({"s": emo.Subset(6, 2)}, f=lambda x: x[0] if x[0][0] else [np.nan] * 2), "failed"),
        (odd({"a": 1.0}, f=lambda x: [1, 2], count=1), "It takes 4 results"),
    ],
)
def test_an_odd_study_gets_a_report_that_says_so(make, said, tmp_path):
    assert said in written(make(), tmp_path)[0]


def test_a_running_study_is_reported_and_left_as_it_is(tmp_path):
    study, texts = emo.Study([(0, 1)] * 2, 2, path=tmp_path / "s.emo"), []

    def simulate(params):
        before = study.path.read_bytes()
        texts.append(" ".join(written(emo.Study.open(study.path), tmp_path)[0].split()))
        assert study.path.read_bytes() == before
        return two_bowls(list(params.values()))

    study.run(simulate, budget=2)
    assert "1 done 0 failed 1 pending" in texts[1]
    assert [trial.state for trial in study.trials] == ["done", "done"]


def test_the_command_writes_beside_the_file_and_never_over_an_input(cli, tmp_path):
    cli("init", tmp_path)
    result = cli("report", tmp_path / "study.toml")
    assert (result.code, result.out) == (0, "")
    assert f"Wrote the report to {tmp_path / 'study.html'}" in result.err
    assert "<b>40</b>budget" in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert not (tmp_path / "study.emo").exists()
    for target, message in [("study.toml", "must end in .html"), ("no/r.html", "does not exist")]:
        refused = cli("report", tmp_path / "study.toml", "-o", tmp_path / target)
        assert (refused.code, message in refused.err) == (2, True)
    emo.Study([(0, 1)], 1, path=tmp_path / "odd.html")
    assert "is the study itself" in cli("report", tmp_path / "odd.html").err
