"""D-, A- and E-optimality of a set, and of that set with each candidate added.

    C   (p, r)  the set's rows of the candidate matrix
    λ   (k,)    the eigenvalues of C'C that are not 0, rising; also those of CC'
    z   (r,)    a candidate's row in the eigenvectors, and ρ² the part of ‖z‖² past the first k

With t_j = z_j² / λ_j, adding the candidate gives

                          as a new direction (ρ > 0)      within the old ones
    determinant           · ρ²                            · (1 + Σt)
    trace of the inverse  + (1 + Σt) / ρ²                 Σ_j (1 + Σt − t_j) / λ_j / (1 + Σt)

and the new eigenvalues are the roots of the secular equation 1 + Σ_j z_j² / (λ_j − μ) = 0, which in
the first case has a further term with λ = 0 and z = ρ. So the set is factorised once, and no
candidate is. Where λ is small, the singular values of C keep it accurate.
"""

import math

import numpy as np
from scipy.linalg import lapack

from emo._compile import compiled, compiled_sum
from emo._types import Floats, Ints, Mask

RANK_TOLERANCE = 1e-11  # a singular value below this share of the largest counts as 0
_WELL_CONDITIONED = 1e-3  # least over largest λ
_ITERATIONS, _CONVERGED = 50, 1e-6  # convergence is quadratic, so the last error is far smaller


class Spectrum:
    """A set's factorisation. It gives losses: −log det, log trace, and −log of the least λ.

    Candidates are columns here, so that the innermost loops run along them and vectorise.
    """

    def __init__(self, rows: Floats) -> None:
        self.eigenvalues, self._vectors = _by_gram_matrix(rows) or _by_singular_values(rows)
        self.rank = len(self.eigenvalues)

    def project(self, candidates: Floats) -> Floats:
        """z for each of the (r, c) candidates."""
        return self._vectors @ candidates

    def losses(self, z: Floats, out: Floats) -> Mask:
        """Write the (3, c) losses, the last only as a lower bound. Says who adds a direction."""
        grows = _rank_one(z, self.eigenvalues, out)
        np.log(out, out=out)
        out[0] -= sum(map(math.log, self.eigenvalues.tolist()))
        return grows

    def exact_e(self, z: Floats, grows: Mask, chosen: Ints) -> Floats:
        """The loss of E-optimality for the chosen candidates."""
        return -np.log(_least_eigenvalues(z, self.eigenvalues, grows, chosen))


def _by_gram_matrix(rows: Floats) -> tuple[Floats, Floats] | None:
    """λ and the eigenvectors as rows, those of 0 last. Fast, but needs a well-conditioned set."""
    p, r = rows.shape
    values, vectors, _ = lapack.dsyev(rows.T @ rows)
    null = max(r - p, 0)
    if p == 0 or values[null] <= _WELL_CONDITIONED * values[-1]:
        return None
    return values[null:], np.concatenate([vectors.T[null:], vectors.T[:null]])


def _by_singular_values(rows: Floats) -> tuple[Floats, Floats]:
    """The same for any set."""
    p, r = rows.shape
    _, singular, vectors, _ = lapack.dgesvd(rows if p else np.zeros((1, r)), full_matrices=p < r)
    k = np.count_nonzero(singular > RANK_TOLERANCE * singular[0])
    return singular[:k][::-1] ** 2, np.concatenate([vectors[:k][::-1], vectors[k:]])


@compiled
def _rank_one(z: Floats, eigenvalues: Floats, out: Floats) -> Mask:
    """For each candidate: 1 / the determinant's factor, the trace, and 1 / a cap on the least λ."""
    (r, c), k = z.shape, len(eigenvalues)
    norm, outside, t, pull = np.zeros(c), np.zeros(c), np.zeros(c), np.zeros(c)
    others, trace = np.zeros(c), 0.0  # Σ_j (Σt − t_j) / λ_j, built up without a subtraction
    for j in range(k):
        inverse = 1 / eigenvalues[j]
        inverse_gap = 1 / max(eigenvalues[j] - eigenvalues[0], 1e-300) if j else 0.0
        for i in range(c):
            square = z[j, i] ** 2
            others[i] += (t[i] + square * trace) * inverse
            t[i] += square * inverse
            pull[i] += square * inverse_gap
            norm[i] += square
        trace += inverse
    for j in range(k, r):
        for i in range(c):
            outside[i] += z[j, i] ** 2
    least, largest = (eigenvalues[0], eigenvalues[-1]) if k else (np.inf, 0.0)
    second, grows = eigenvalues[1] if k > 1 else np.inf, np.empty(c, dtype=np.bool_)
    for i in range(c):
        grows[i] = new = outside[i] > RANK_TOLERANCE**2 * (1 + t[i]) * max(norm[i], largest)
        shrink = 1 / (outside[i] if new else 1 + t[i])
        out[0, i] = shrink
        out[1, i] = trace + (1 + t[i]) * shrink if new else (trace + others[i]) * shrink
        within = 1 / min(least + z[0, i] ** 2 / (1 + pull[i]), second)
        out[2, i] = max((1 + t[i]) * shrink, 1 / least) if new else within
    return grows


@compiled
def _least_eigenvalues(z: Floats, eigenvalues: Floats, grows: Mask, chosen: Ints) -> Floats:
    least, squares, k = np.empty(len(chosen)), np.empty(len(z)), len(eigenvalues)
    gaps = eigenvalues[1:] - (eigenvalues[0] if k else 0.0)
    for number, i in enumerate(chosen):
        for j in range(len(z)):
            squares[j] = z[j, i] ** 2
        if grows[i]:
            least[number] = _first_root(squares[k:].sum(), squares[:k], eigenvalues)
        else:
            least[number] = eigenvalues[0] + _first_root(squares[0], squares[1:k], gaps)
    return least


@compiled_sum
def _first_root(weight: float, weights: Floats, gaps: Floats) -> float:
    """The x in [0, gaps[0]] with weight / x = ψ(x), where ψ = 1 + Σ weights / (gaps − x).

    As in Bunch, Nielsen and Sorensen (1978), ψ is replaced by a + b / (gaps[0] − x) with the same
    value and slope, which leaves a quadratic. Its roots rise steadily to the true one.
    """
    if len(gaps) == 0:
        return weight
    x, pole = 0.0, gaps[0]
    for _ in range(_ITERATIONS):
        if weight <= 0 or x >= pole:
            break
        a, b = 1.0, 0.0
        for j in range(len(gaps)):
            inverse = 1 / (gaps[j] - x)
            ratio = (pole - x) * inverse
            a += weights[j] * inverse * (1 - ratio)
            b += weights[j] * ratio * ratio
        root = math.sqrt((a * pole - weight) ** 2 + b * (b + 2 * (a * pole + weight)))
        x, before = 2 * weight * pole / (a * pole + b + weight + root), x
        if x - before <= _CONVERGED * min(x, pole - x):
            break
    return min(x, pole)
