"""From snapshots to sensors and back, in Python and by `emo sensors`."""

import sys

import netCDF4
import numpy as np
import pytest
from scipy.io import savemat
from sklearn.decomposition import PCA
from sklearn.utils.estimator_checks import parametrize_with_checks

import emo
from emo.sensors import SensorSelector, pod, select
from tests.support import rows

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
FIELD = 280 + (RNG.normal(size=(30, 3)) @ RNG.normal(size=(3, 20))).reshape(30, 4, 5)
FIELD[:, 1, 2] = np.nan
LAT, LON = [-3.0, -1.0, 1.0, 3.0], [10.0, 20.0, 30.0, 40.0, 50.0]


@pytest.mark.parametrize("shape", [(12, 30), (700, 650)], ids=["exact", "randomised"])
def test_the_modes_equal_principal_components(shape):
    X = np.random.default_rng(1).normal(size=shape) * 0.7 ** np.arange(shape[1]) + 5
    basis, pca = pod(X, 4), PCA(4, svd_solver="full").fit(X)
    np.testing.assert_allclose(np.abs(pca.components_ @ basis.modes), np.eye(4), atol=1e-6)
    assert basis.explained == pytest.approx(pca.explained_variance_ratio_.sum())


@pytest.mark.parametrize("count", [3, 12])
def test_a_field_of_three_modes_is_recovered_from_unseen_snapshots(count):
    basis = pod(FIELD[:8], modes=10)
    found = select(basis.modes, count)[0]
    assert basis.modes.shape == (20, 3)
    assert 7 not in found.indices
    readings = FIELD[8:].reshape(22, -1)[:, list(found.indices)]
    np.testing.assert_allclose(basis.reconstruct(found, readings), FIELD[8:])
    assert basis.error(found, FIELD[8:]) < 1e-9 < 0.1 < basis.error(found.indices[:1], FIELD[8:])


def test_gaps_mask_a_cell_unless_every_cell_has_some():
    X = np.array([[np.nan, 1, 0], [2, np.nan, 1], [4, 5, 2]])
    with pytest.warns(UserWarning, match="2 cells are masked"):
        assert np.isnan(pod(X).mean).tolist() == [True, True, False]
    with pytest.warns(emo.ApproximationWarning, match="filled"):
        assert pod(X[:, :2]).mean.tolist() == [3, 3]


def test_a_missing_reading_is_left_out():
    basis, readings = pod(FIELD), FIELD[0].ravel()[:5].copy()
    readings[1] = np.nan
    np.testing.assert_allclose(basis.reconstruct(range(5), readings), FIELD[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pod(np.ones((5, 4))), "do not vary"),
        (lambda: pod(FIELD).reconstruct([7], [1]), "masked"),
        (lambda: pod(FIELD).reconstruct([0, 1], [1]), "2 values"),
        (lambda: pod(FIELD).error([0], FIELD[0]), "shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:Every cell has gaps", "ignore:.* cells are masked")
@parametrize_with_checks([SensorSelector(keep=3)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_the_selector_keeps_columns_that_recover_the_others():
    X = FIELD.reshape(30, -1)
    selector = SensorSelector(4, forbidden=[0, 1], required=[5]).fit(X[:20])
    assert 5 in selector.indices_
    assert not selector.get_support()[[0, 1, 7]].any()
    np.testing.assert_allclose(selector.reconstruct(selector.transform(X[20:])), X[20:])
    assert selector.score(X[20:]) == pytest.approx(1)


def save_netcdf(path):
    with netCDF4.Dataset(path, "w") as data:
        for name, length in {"time": 30, "lat": 4, "lon": 5}.items():
            data.createDimension(name, length)
        data.createVariable("lat", "f4", "lat")[:] = LAT
        data.createVariable("lon", "f4", "lon")[:] = LON
        data.createVariable("sst", "f8", ("time", "lat", "lon"), fill_value=1e20)[:] = (
            np.ma.masked_invalid(FIELD)
        )


def save_table(path):
    lines = [
        f"2020-01-{t + 1:02};" + ";".join(map(str, row)).replace("nan", "")
        for t, row in enumerate(FIELD.reshape(30, -1))
    ]
    path.write_text(
        "\n".join(["Date;" + ";".join(f"s{i}" for i in range(20)), *lines]).replace(".", ",")
    )


GRID = {"lat": lambda site: LAT[site // 5], "lon": lambda site: LON[site % 5]}
FILES = {
    "npy": (lambda path: np.save(path, FIELD), {"index 0": lambda site: site // 5}, []),
    "npz": (lambda path: np.savez(path, sst=FIELD, lat=LAT, lon=LON), GRID, []),
    "mat": (
        lambda path: savemat(path, {"sst": FIELD.transpose(1, 2, 0), "lat": LAT, "lon": LON}),
        GRID,
        ["--time-axis", "-1"],
    ),
    "nc": (save_netcdf, GRID, []),
    "csv": (save_table, {"column": lambda site: f"s{site}"}, []),
}


@pytest.mark.parametrize("ending", FILES)
def test_the_command_reads_each_format_and_answers_in_its_coordinates(cli, tmp_path, ending):
    save, columns, options = FILES[ending]
    save(path := tmp_path / f"data.{ending}")
    table = rows(cli("sensors", path, "-n", 4, *options).out)
    assert [int(row["site"]) for row in table] == list(
        select(pod(FIELD[:24], "auto"), 4).best().indices
    )
    for row in table:
        assert all(row[name] == str(place(int(row["site"]))) for name, place in columns.items())
        assert float(row["error"]) < 1e-9


def test_the_command_takes_costs_masks_and_modes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("u.npy", U := pod(FIELD).modes.reshape(4, 5, 3))
    np.savetxt("cost.txt", cost := np.arange(20.0).reshape(4, 5))
    np.save("mask.npy", cost < 3)
    options = (
        "-n 3 --candidates --cost cost.txt --budget 25 --forbidden mask.npy --required 9 --all"
    )
    table = rows(cli("sensors", "u.npy", *options.split(), "--figures", "f.html").out)
    sets = select(U.reshape(20, 3), 3, cost=cost, budget=25, forbidden=range(3), required=[9])
    assert [int(row["site"]) for row in table] == [i for found in sets for i in found.indices]
    assert '"heatmap"' in (tmp_path / "f.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("two.npz", "'a', 'b'. Choose one with --variable"),
        ("two.npz --variable c", "no array 'c'"),
        ("two.npz --variable a --cost cost.npy", "grid's shape"),
        ("two.npz --variable a --forbidden coast.npy", "not a site's"),
        ("two.npz --variable a --time-axis 3", "--time-axis"),
        ("cost.npy", "axis of snapshots"),
        ("pickle.npy", "not a readable"),
        ("junk.mat", "junk.mat"),
        ("junk.nc", "pip install netCDF4"),
    ],
)
def test_a_mistaken_command_is_named(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    np.savez("two.npz", a=FIELD, b=FIELD), np.save("cost.npy", np.ones(3))
    np.save("pickle.npy", np.array([{}], dtype=object))
    (tmp_path / "junk.mat").write_text("junk"), (tmp_path / "junk.nc").write_text("junk")
    result = cli("sensors", *options.split(), "-n", 3)
    assert result.code == 2
    assert message in result.err


def test_sensors_are_drawn_at_their_coordinates():
    heatmap, dots = emo.plot.sensors(FIELD[0], [1, 18], [("lat", LAT), ("lon", LON)]).data
    assert (list(dots.x), list(dots.y)) == ([20, 40], [-3, 3])
    np.testing.assert_array_equal(heatmap.z, FIELD[0])


@pytest.fixture
def readings(tmp_path, monkeypatch):
    """Four sites, of which d sees the most."""
    monkeypatch.chdir(tmp_path)
    values = np.outer(np.sin(np.arange(10)), [1, 2, 3, 4])
    np.savetxt(
        "r.csv",
        np.column_stack([range(10), values]),
        delimiter=",",
        header="Time (s),a,b,c,d",
        comments="",
    )
    return values


@pytest.mark.parametrize(
    "text", ["d,c,b,a\n9,0,1,1", "site,cost\nd,9\nc,0\nb,1\na,1", "id,cost\n3,9\n2,0", "1,1,0,9"]
)
def test_costs_follow_their_sites_names(cli, readings, tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    table = rows(cli("sensors", "r.csv", "-n", 1, "--cost", "c.csv", "--budget", 0).out)
    assert [row["column"] for row in table] == ["c"]


@pytest.mark.parametrize("names", [[b"a", b"b", b"c", b"d"], [1, 2, 3, 4]])
def test_a_site_is_forbidden_by_its_own_label(cli, readings, names):
    np.savez("r.npz", values=readings, site=names)
    last, second = (str(np.array(names).astype(str)[i]) for i in (3, 2))
    result = cli("sensors", "r.npz", "-n", 1, "--forbidden", last, "--figures", "f.html")
    assert [(row["site"], row["site label"]) for row in rows(result.out)] == [("2", second)]


def test_the_output_never_replaces_an_input(cli, readings, tmp_path):
    before = (tmp_path / "r.csv").read_text()
    for command in (["sensors", "r.csv", "-n", 1], ["network", "r.csv"]):
        assert "is an input" in cli(*command, "-o", tmp_path / "r.csv").err
    assert (tmp_path / "r.csv").read_text() == before


def test_snapshots_without_values_have_no_error():
    assert np.isnan(pod(FIELD).error([0], np.nan * FIELD[:2]))
