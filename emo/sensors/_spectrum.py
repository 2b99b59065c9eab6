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
candidate is. Working with the singular values of C keeps small eigenvalues accurate.
"""

import math

import numpy as np

from emo._compile import compiled, compiled_sum
from emo._types import Floats, Mask

RANK_TOLERANCE = 1e-11  # a singular value below this share of the largest counts as 0
_ITERATIONS, _CONVERGED = 50, 1e-8  # convergence is quadratic, so the last error is far smaller


class Spectrum:
    """A set's factorisation. It gives losses: −log det, log trace, and −log of the least λ."""

    def __init__(self, rows: Floats) -> None:
        p, r = rows.shape
        _, singular, vectors = (
            np.linalg.svd(rows, full_matrices=p < r) if p else (0, rows[:, 0], np.eye(r))
        )
        self.rank = k = int((singular > RANK_TOLERANCE * singular[:1]).sum())
        self.eigenvalues = np.ascontiguousarray(singular[:k][::-1] ** 2)
        self._vectors = np.vstack([vectors[:k][::-1], vectors[k:]]).T

    def squares(self, candidates: Floats) -> Floats:
        """z² for each row of the candidates."""
        z = candidates @ self._vectors
        return np.square(z, out=z)

    def losses(self, squares: Floats) -> tuple[Floats, Mask]:
        """The (c, 3) losses, of which the last is only a lower bound, and who adds a direction."""
        scores, grows = _rank_one(squares, self.eigenvalues)
        np.log(scores, out=scores)
        scores[:, 0] += np.log(self.eigenvalues).sum()
        scores *= (-1, 1, -1)
        return scores, grows

    def exact_e(self, squares: Floats, grows: Mask) -> Floats:
        """The loss of E-optimality."""
        return -np.log(_least_eigenvalues(squares, self.eigenvalues, grows))


@compiled_sum
def _rank_one(squares: Floats, eigenvalues: Floats) -> tuple[Floats, Mask]:
    """For each candidate: the determinant's factor, the trace, and a cap on the least λ."""
    (c, r), k = squares.shape, len(eigenvalues)
    scores, grows = np.empty((c, 3)), np.empty(c, dtype=np.bool_)
    inverse, inverse_gap = 1 / eigenvalues, np.zeros(k)
    for j in range(1, k):
        inverse_gap[j] = 1 / max(eigenvalues[j] - eigenvalues[0], 1e-300)
    trace, largest = inverse.sum(), eigenvalues[-1] if k else 0.0
    for i in range(c):
        inside, outside, t, pull = 0.0, 0.0, 0.0, 0.0
        others = 0.0  # Σ_j (Σt − t_j) / λ_j, built up without a subtraction
        passed = 0.0
        for j in range(k):
            t_j = squares[i, j] * inverse[j]
            others += t * inverse[j] + t_j * passed
            inside, t, passed = inside + squares[i, j], t + t_j, passed + inverse[j]
            pull += squares[i, j] * inverse_gap[j]
        for j in range(k, r):
            outside += squares[i, j]
        grows[i] = outside > RANK_TOLERANCE**2 * (1 + t) * max(inside + outside, largest)
        if grows[i]:
            scores[i, 0], scores[i, 1] = outside, trace + (1 + t) / outside
            scores[i, 2] = min(outside / (1 + t), eigenvalues[0] if k else np.inf)
        else:
            scores[i, 0], scores[i, 1] = 1 + t, (trace + others) / (1 + t)
            scores[i, 2] = min(
                eigenvalues[0] + squares[i, 0] / (1 + pull), eigenvalues[1] if k > 1 else np.inf
            )
    return scores, grows


@compiled
def _least_eigenvalues(squares: Floats, eigenvalues: Floats, grows: Mask) -> Floats:
    least, k = np.empty(len(squares)), len(eigenvalues)
    gaps = eigenvalues[1:] - (eigenvalues[0] if k else 0.0)
    for i in range(len(squares)):
        if grows[i]:
            least[i] = _first_root(squares[i, k:].sum(), squares[i, :k], eigenvalues)
        else:
            least[i] = eigenvalues[0] + _first_root(squares[i, 0], squares[i, 1:k], gaps)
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
