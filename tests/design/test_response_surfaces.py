"""Box-Behnken and central composite designs, by their sizes and by the model that they serve."""

import numpy as np
import pytest

from emo import design
from tests.support import rows


def fits_a_quadratic(X):
    terms = np.column_stack([np.ones(len(X)), 2 * X - 1])
    i, j = np.triu_indices(terms.shape[1])
    return np.linalg.matrix_rank(terms[:, i] * terms[:, j]) == len(i)


@pytest.mark.parametrize(("d", "runs"), [(5, 40), (6, 48), (7, 56), (8, 112), (9, 120), (10, 160)])
def test_box_behnken_designs_have_their_published_sizes(d, runs):
    X = design.box_behnken(d, centre_runs=2)
    assert X.shape == (runs + 2, d)
    assert fits_a_quadratic(X)
    moments = (2 * X - 1).T @ (2 * X - 1)
    np.testing.assert_array_equal(moments, moments[0, 0] * np.eye(d))


@pytest.mark.parametrize(("d", "runs"), [(3, 14), (5, 26), (8, 80), (10, 148)])
def test_a_central_composite_on_a_fraction_is_rotatable(d, runs):
    X = design.central_composite(d, 1, resolution=5)
    assert (len(X), X.min(), X.max(), fits_a_quadratic(X)) == (runs + 1, 0, 1, True)
    squares = (2 * X - 1) ** 2
    assert (squares[:, 0] ** 2).sum() == pytest.approx(3 * squares[:, 0] @ squares[:, -1])
    assert set(design.central_composite(d, 0, "faced", resolution=5).flat) == {0, 0.5, 1}


def test_the_command_takes_a_resolution_and_keeps_published_replicates(cli):
    fraction = cli("design", "-d", 5, "--method", "central-composite", "--resolution", 5)
    assert len(rows(fraction.out)) == 27
    nine = cli("design", "-d", 9, "--method", "box-behnken")
    assert (len(rows(nine.out)), "altered" in nine.err) == (121, False)
