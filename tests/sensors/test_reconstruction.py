"""Fields from readings, against dense Gaussian conditioning and Monte Carlo."""

import itertools

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.model_selection import KFold

import emo
from emo.sensors import POD, pod, select
from emo.sensors._posterior import FieldPosterior
from tests.support import rows

MIXING = np.random.default_rng(0).normal(size=(4, 14)) * [[4], [2], [1], [0.5]]
NAMES = [f"pier {letter}" for letter in "abcdefghijklmn"]


def snapshots(count, seed=0):
    """Four modes, and noise that differs from site to site."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(count, 14)) * np.linspace(0.2, 0.5, 14)
    return 10 + rng.normal(size=(count, 4)) @ MIXING + noise


def conditioned(basis, sites):
    """The textbook's gain and variances, from the whole covariance matrix."""
    K, sites = basis.modes * basis.variances @ basis.modes.T + np.diag(basis.residual), list(sites)
    gain = np.linalg.solve(K[np.ix_(sites, sites)] + basis.noise**2 * np.eye(len(sites)), K[sites])
    return gain, np.diag(K - K[sites].T @ gain)


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("sites", [[], [5], [9, 2, 4], [0, 3, 6, 7, 8, 11, 13]])
def test_the_field_and_its_variance_equal_gaussian_conditioning(sites, noise):
    basis, readings = pod(snapshots(40), 4, noise=noise), snapshots(3, 1)[:, sites]
    gain, variance = conditioned(basis, sites)
    field, std = basis.reconstruct(sites, readings, return_std=True)
    np.testing.assert_allclose(field, basis.mean + (readings - basis.mean[sites]) @ gain)
    np.testing.assert_allclose(std[0] ** 2, variance, atol=1e-10)
    others = np.setdiff1d(range(14), sites)
    np.testing.assert_allclose(
        FieldPosterior(basis._prior, np.array(sites, dtype=int)).totals_with(others),
        [conditioned(basis, [*sites, site])[1].sum() for site in others],
    )


@pytest.mark.parametrize("sites", [14, 120])
def test_the_residual_is_what_principal_components_miss_in_unseen_blocks(sites):
    X, missed = np.random.default_rng(0).normal(size=(23, sites)), []
    for seen, unseen in KFold(5).split(X):
        pca = PCA(3).fit(X[seen])
        missed.append(X[unseen] - pca.inverse_transform(pca.transform(X[unseen])))
    np.testing.assert_allclose(pod(X, 3).residual, (np.vstack(missed) ** 2).mean(axis=0))


@pytest.mark.parametrize("regularise", [True, False])
def test_the_error_includes_the_sensors_noise(regularise):
    basis, X, sites = pod(snapshots(400), 4, noise=1.0), snapshots(20_000, 1), [1, 4, 6, 9, 12]
    readings = X[:, sites] + np.random.default_rng(2).normal(size=(len(X), 5))
    missed = basis.reconstruct(sites, readings, regularise=regularise) - X
    simulated = np.linalg.norm(missed) / np.linalg.norm(X - basis.mean)
    assert basis.error(sites, X, regularise=regularise) == pytest.approx(simulated, rel=0.02)
    if regularise:
        assert basis.expected_error(sites) == pytest.approx(simulated, rel=0.1)


def test_the_prior_rescues_sensors_that_least_squares_fails_with():
    basis, X = pod(snapshots(60), 4), snapshots(200, 1)
    sites = min(
        itertools.combinations(range(14), 4), key=lambda s: abs(np.linalg.det(basis.modes[[*s]]))
    )
    assert basis.error(sites, X) < 0.5 < 1 < basis.error(sites, X, regularise=False)
    by_hand = POD(basis.modes, basis.mean, basis.explained)
    assert by_hand.error(sites, X) == basis.error(sites, X, regularise=False)


def test_validation_keeps_the_real_modes_and_not_those_of_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 6)) @ rng.normal(size=(6, 300)) + 0.3 * rng.normal(size=(80, 300))
    assert pod(X, "auto").modes.shape == (300, 6)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_units_do_not_matter(unit):
    plain, scaled = (select(pod(snapshots(30) * u, "auto", noise=0.1 * u), 5)[0] for u in (1, unit))
    assert scaled.indices == plain.indices
    assert scaled.expected_error == pytest.approx(plain.expected_error)


def test_a_wide_search_finds_the_whole_front_of_error_and_cost():
    basis, cost = pod(snapshots(40), 4, noise=0.3), np.random.default_rng(3).random(14)
    allowed = [s for s in itertools.combinations(range(1, 14), 3) if cost[[*s]].sum() <= 1.5]
    values = np.array([[conditioned(basis, s)[1].sum(), cost[[*s]].sum()] for s in allowed])
    front = {s for s, v in zip(allowed, values, strict=True) if not (values < v).all(axis=1).any()}
    found = select(basis, 3, keep=80, cost=cost, budget=1.5, forbidden=[0])
    assert {tuple(sorted(s.indices)) for s in found} == front
    whole = conditioned(basis, [])[1].sum()
    assert found.values[0, 0] == pytest.approx((values[:, 0].min() / whole) ** 0.5)


def test_the_papers_criteria_are_the_same_for_a_pod_and_its_modes():
    basis = pod(snapshots(40), 4)
    for ours, plain in zip(
        select(basis, 5, criteria=["D", "A", "E"]), select(basis.modes, 5), strict=True
    ):
        assert (ours.indices, ours.log_det) == (plain.indices, plain.log_det)
    mixed = select(basis, 5, criteria=["error", "D"])
    assert mixed.values.tolist() == [[s.expected_error, s.log_det] for s in mixed]


def test_useless_sensors_and_wild_readings_get_a_warning():
    with pytest.warns(UserWarning, match="little use"):
        select(pod(np.random.default_rng(0).normal(size=(60, 200)), "auto"), 3)
    with pytest.warns(UserWarning, match="Site 2 reads -999"):
        pod(snapshots(40)).reconstruct([1, 2], [10, -999])


def test_a_failed_sensor_widens_the_uncertainty_and_a_doubled_one_is_averaged():
    basis = pod(snapshots(40), 4)
    field, std = basis.reconstruct([1, 2, 2], [[9, 10, 12], [9, np.nan, np.nan]], return_std=True)
    np.testing.assert_allclose(field[0], basis.reconstruct([1, 2], [9, 11]))
    np.testing.assert_allclose(std[1] ** 2, conditioned(basis, [1])[1], atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pod(snapshots(9), "all"), "'auto'"),
        (lambda: pod(snapshots(9), noise=-1), "at least 0"),
        (lambda: select(MIXING.T, 2, criteria="error"), "pod itself"),
        (lambda: POD(np.eye(2), np.zeros(2), 1.0).expected_error([0]), "no variances"),
        (lambda: emo.plot.sensors(np.ones((2, 3)), [0], cost=np.ones((3, 2))), "field's shape"),
        (lambda: emo.plot.sensor_errors(MIXING, [0]), "emo.sensors.pod"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


def test_the_figures_hold_the_costs_the_forbidden_sites_and_the_errors():
    X = snapshots(50).reshape(50, 2, 7)
    basis, cost = pod(X[:40], 4), np.where(np.arange(14) == 3, np.nan, np.arange(14.0))
    traces = emo.plot.sensors(X[0], [1], cost=cost, forbidden=[8]).data
    assert np.flatnonzero(np.array(traces[1].z) == 1).tolist() == [3, 8]
    np.testing.assert_array_equal(np.ravel(traces[3].z), cost)
    maps = emo.plot.reconstruction(X[0], X[1], [1], truth=X[2]).data[::2]
    np.testing.assert_allclose([m.z for m in maps], [X[2], X[0], X[0] - X[2], X[1]])
    expected, actual = emo.plot.sensor_errors(basis, [4, 9], X[40:]).data
    assert (list(actual.x), expected.y[0]) == ([0, 1, 2], pytest.approx(1))
    assert actual.y[1] == basis.error([4], X[40:])


@pytest.fixture
def basis(tmp_path, monkeypatch):
    """That of the command, for the table that this writes."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("past.csv", snapshots(50), delimiter=",", header=",".join(NAMES), comments="")
    return pod(snapshots(50)[:40], "auto")


def test_the_command_scores_the_sensors_that_it_chose(cli, basis, tmp_path):
    cli("sensors", "past.csv", "-n", 3, "-o", "chosen.csv")
    chosen = rows((tmp_path / "chosen.csv").read_text())
    (tmp_path / "list.csv").write_text("\n".join(["site", *(row["column"] for row in chosen)]))
    sites = [int(row["site"]) for row in chosen]
    for given in ("chosen.csv", "list.csv", ",".join(row["column"] for row in chosen)):
        scored = rows(cli("sensors", "past.csv", "--score", given).out)
        assert [int(row["site"]) for row in scored] == sorted(sites)
        assert float(scored[0]["error"]) == pytest.approx(basis.error(sites, snapshots(50)[40:]))


@pytest.mark.parametrize(
    "options", ["--criteria D,A,E", "--weights D=1,A=1,E=1", "--weights 1,1,1"]
)
def test_the_command_keeps_the_papers_criteria(cli, basis, options):
    table = rows(cli("sensors", "past.csv", "-n", 3, "--modes", 4, *options.split()).out)
    plain = select(pod(snapshots(50)[:40], 4).modes, 3).best()
    assert tuple(int(row["site"]) for row in table) == plain.indices


@pytest.mark.parametrize(
    "text",
    [
        "time,pier e,pier b\n12:00,9.5,12.25\n",
        "pier e (K);pier c (K);pier b (K)\n9,5;;12,25\n",
        "site,value\npier e,9.5\npier b,12.25\n",
        "site,value\npier e,9.5\npier c,\npier b,12.25\n",
        "4,1\n9.5,12.25\n",
        "value,site,remark\n9.5,Pier E,new\n12.25,PIER B,\n",
        "set,site,column,value\n0,4,pier e,9.5\n0,1,pier b,12.25\n",
        None,
    ],
)
def test_the_command_reconstructs_from_readings(cli, basis, tmp_path, text):
    np.save("now.npy", [np.nan, 12.25, np.nan, np.nan, 9.5, *[np.nan] * 9])
    (tmp_path / "now.csv").write_text(text or "")
    table = rows(cli("sensors", "past.csv", "--readings", "now.csv" if text else "now.npy").out)
    assert [row["column"] for row in table] == NAMES
    np.testing.assert_allclose(
        [[float(row[name]) for row in table] for name in ("value", "std")],
        basis.reconstruct([4, 1], [9.5, 12.25], return_std=True),
        atol=1e-9,
    )


def test_the_command_writes_fields_as_arrays_and_draws_the_last(cli, basis, tmp_path):
    (tmp_path / "now.csv").write_text("time,pier e,pier b\n0,9.5,12.25\n1,,11\n")
    cli("sensors", "past.csv", "--readings", "now.csv", "-o", "f.npz", "--figures", "f.html")
    np.testing.assert_allclose(np.load("f.npz")["value"][1], basis.reconstruct([1], [11]))
    assert "A typical held-out snapshot" in (tmp_path / "f.html").read_text("utf-8")
    assert "is an input" in cli("sensors", "past.csv", "--readings", "f.npz", "-o", "f.npz").err


def test_the_command_warns_when_the_held_out_snapshots_are_of_another_kind(cli, basis):
    X = snapshots(50)
    X[40:] = 10 + 5 * np.random.default_rng(0).normal(size=(10, 14))
    np.save("changed.npy", X)
    said = cli("sensors", "changed.npy", "-n", 3).err
    assert "little use" in said
    assert "too small" in said
    assert "Warning" not in cli("sensors", "past.csv", "-n", 3).err


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ("", "", "Give one of -n"),
        ("-n 2 --score 1", "", "Give one of -n"),
        ("--score 1 --budget 3", "", "--budget only serves"),
        ("--score f.csv", "set,site\n0,1\n1,2", "several sets"),
        ("--readings f.csv --candidates", "", "needs snapshots"),
        ("--readings f.csv", "9.5,12.25\n9.1,12.5", "must name the sensors' sites"),
        ("--readings f.csv", "site,value\npier a,1\npier a,2", "two values"),
    ],
)
def test_a_mistaken_command_is_named(cli, basis, tmp_path, options, text, message):
    (tmp_path / "f.csv").write_text(text)
    result = cli("sensors", "past.csv", *options.split())
    assert result.code == 2
    assert message in result.err
