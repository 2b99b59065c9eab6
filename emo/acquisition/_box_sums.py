"""The sum over boxes that every criterion comes down to:

    S = Σ_b Π_j (T[j, upper[b, j]] − T[j, lower[b, j]])

    table   (m, e, c)  T for each objective, edge and candidate
    lower   (k, m)     the boxes' corners as indices into the edges, like `upper`

No special function runs for a box, except in the log form.
"""

import math

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints

_LOG_NEGLIGIBLE = -50.0


@compiled
def box_sum(table: Floats, lower: Ints, upper: Ints) -> Floats:
    """S for each candidate. The candidates are the innermost loop, which vectorises."""
    m, _, c = table.shape
    total, term = np.zeros(c), np.ones(c)
    for b in range(len(lower)):
        for j in range(m):
            low, high = lower[b, j], upper[b, j]
            for i in range(c):
                term[i] *= table[j, high, i] - table[j, low, i]
        for i in range(c):
            total[i] += term[i]
            term[i] = 1.0
    return total


@compiled
def box_sum_gradient(
    table: Floats, lower: Ints, upper: Ints, negligible: float
) -> tuple[Floats, Floats]:
    """S and ∂S/∂T, leaving out a box below the share `negligible` of the sum so far."""
    m, _, c = table.shape
    totals, gradient = np.zeros(c), np.zeros(table.shape)
    width, before = np.empty(m), np.empty(m)
    for i in range(c):
        total = 0.0
        for b in range(len(lower)):
            term = 1.0
            for j in range(m):
                before[j] = term
                width[j] = table[j, upper[b, j], i] - table[j, lower[b, j], i]
                term *= width[j]
            if abs(term) < negligible * total:
                continue
            total += term
            after = 1.0
            for j in range(m - 1, -1, -1):
                others = before[j] * after
                gradient[j, upper[b, j], i] += others
                gradient[j, lower[b, j], i] -= others
                after *= width[j]
        totals[i] = total
    return totals, gradient


@compiled
def log_box_sum(log_table: Floats, lower: Ints, upper: Ints) -> tuple[Floats, Floats]:
    """log S and ∂log S/∂log T from log T, for tables that rise along the edges."""
    m, _, c = log_table.shape
    totals, gradient = np.empty(c), np.zeros(log_table.shape)
    terms = np.empty(len(lower))
    for i in range(c):
        largest = _log_terms(log_table, i, lower, upper, terms)
        total = 0.0
        for b in range(len(lower)):
            if terms[b] - largest > _LOG_NEGLIGIBLE:
                total += math.exp(terms[b] - largest)
        totals[i] = largest + math.log(total) if total > 0 else -np.inf
        for b in range(len(lower)):
            if terms[b] - largest > _LOG_NEGLIGIBLE:
                share = math.exp(terms[b] - largest) / total
                for j in range(m):
                    gap = log_table[j, upper[b, j], i] - log_table[j, lower[b, j], i]
                    lower_share = share / math.expm1(gap)
                    gradient[j, upper[b, j], i] += share + lower_share
                    gradient[j, lower[b, j], i] -= lower_share
    return totals, gradient


@compiled
def _log_terms(log_table: Floats, i: int, lower: Ints, upper: Ints, terms: Floats) -> float:
    """Fill `terms` with the log of each box's term for candidate i, and return the largest."""
    k, m = lower.shape
    largest = -np.inf
    for b in range(k):
        term = 0.0
        for j in range(m):
            term += log_table[j, upper[b, j], i]
        # So far an upper bound, which rules out most boxes before any logarithm is taken.
        if term - largest > _LOG_NEGLIGIBLE:
            for j in range(m):
                gap = log_table[j, upper[b, j], i] - log_table[j, lower[b, j], i]
                term += math.log(-math.expm1(-gap)) if gap > 0 else -np.inf
            largest = max(largest, term)
        terms[b] = term
    return largest
