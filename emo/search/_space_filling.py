"""Points that fill the space, whatever the results."""

import numpy as np

from emo._types import Floats, Ints, Mask
from emo.search._step import Request
from emo.space import Domain, Space

MAX_INITIAL = 5_000
_LARGEST_START = 12  # past this, the search tells inputs apart sooner than a design
_FEW_INPUTS, _LEAST_SPREAD = 4, 0.3  # past so many, a start keeps its distance from the centre
_ROW_CANDIDATES = 3
_MOST_BRANCHES = 32  # that a start tries one by one
_FILL_CANDIDATES = 512  # enough to hit a large gap, and too few to push every point into a corner


def default_size(domain: Domain, budget: int | None) -> int:
    """Of the start: enough for a few inputs' slopes and every branch, up to 2/3 of a budget."""
    size = max(min(domain.freedom + 3, _LARGEST_START), _branch_count(domain))
    return size if budget is None else min(size, max(2 * budget // 3, 2))


def fill_gap(
    request: Request,
    space: Space,
    size: int,
    seen: Floats,
    rng: np.random.Generator,
    outward: bool = False,
) -> Floats:
    """As one row, the unseen point of the hypercube, or else of the domain, farthest from the seen.

    In this order the design fills the space however early it is cut short, and complements data
    that the study already had. A hypercube balances choices by itself. Among other points, a branch
    that was never tried comes first, and then the values that were tried least.

    An `outward` design starts from the baseline or the middle, and with many inputs stays near it.
    """
    from scipy.spatial.distance import cdist

    domain = space.domain
    design = _outward(request, domain, size) if outward else _hypercube(request, domain, size)
    if space.fidelity in space.held:  # each level fills the space by itself
        seen = seen[space.levels_at(seen) == space.level_of(space.held)]
    points = design[domain.unseen(design, seen)]
    if outward and len(points) and (points[0] == design[0]).all():
        return points[:1]
    if len(points) == 0:
        rare = domain.admissible(domain.branches, seen)
        # A catalogue's rows crowd where they are of use, and its extremes seldom are.
        is_listed = outward and any(axis.swept for axis in domain.axes)
        count = _ROW_CANDIDATES if is_listed else _FILL_CANDIDATES
        points = np.vstack([domain.sample_unseen(count, seen, rng), rare])
        points = _least_tried(domain, points[_of_new_branches(domain, points, seen)], seen)
    if len(seen) == 0:
        return points[:1]
    distances = cdist(points[:, domain.modelled], seen[:, domain.modelled], "sqeuclidean")
    return points[[distances.min(axis=1).argmax()]]


def _outward(request: Request, domain: Domain, size: int) -> Floats:
    """The centre, and then the design drawn towards it. Far corners tell little of many inputs."""
    has_centre = request.baseline is not None or domain.graded.any()
    design = _hypercube(request, domain, size - int(has_centre))
    if request.baseline is not None:
        centre = request.dataset.question.space.encode([request.baseline])
    elif len(design) and has_centre:
        middle = np.concatenate([[axis.middle] * axis.width for axis in domain.axes])
        drawn = domain.sample(1, np.random.default_rng(request.seed))
        centre = np.where(domain.graded, middle, drawn)
    else:
        return design
    spread = np.clip((_FEW_INPUTS / max(domain.graded.sum(), 1)) ** 0.5, _LEAST_SPREAD, 1)
    drawn = np.where(domain.graded, centre + spread * (design - centre), design)
    points = domain.snap(np.vstack([centre, drawn]))
    return points[domain.allowed(points)]


def _branch_count(domain: Domain) -> int:
    """How many points try every branch; of very many branches, every variable."""
    active = np.unique(domain.active(domain.branches), axis=0)
    if len(active) <= _MOST_BRANCHES:
        return len(active)
    count = 0
    while active.any():
        active, count = active & ~active[active.sum(axis=1).argmax()], count + 1
    return count


def _of_new_branches(domain: Domain, points: Floats, seen: Floats) -> Mask:
    """Those that make most variables active for the first time, and then a new set of them."""
    active, before = domain.active(points), domain.active(seen)
    known = {row.tobytes() for row in before}
    novelty = 2 * (active & ~before.any(axis=0)).sum(axis=1)
    novelty += np.array([row.tobytes() not in known for row in active])
    return np.asarray(novelty == novelty.max())


def _least_tried(domain: Domain, points: Floats, seen: Floats) -> Floats:
    """Those whose choices have been taken least often, beyond each variable's rarest."""
    both, excess = np.vstack([points, seen]), np.zeros(len(points), dtype=int)
    for axis, block, active in zip(domain.axes, domain.blocks, domain.active(both).T, strict=True):
        if axis.is_categorical() and active[: len(points)].any():
            codes: Ints = np.unique(both[:, block], axis=0, return_inverse=True)[1]
            counts = np.bincount(codes[len(points) :][active[len(points) :]], minlength=len(both))
            own, having = counts[codes[: len(points)]], active[: len(points)]
            excess += having * (own - own[having].min())
    return points[excess == excess.min()]


def _hypercube(request: Request, domain: Domain, size: int) -> Floats:
    """The allowed points of a maximin Latin hypercube."""
    from emo.design import maximin

    key = f"hypercube of {size}"
    if size == 0 or not domain.is_box:
        return np.empty((0, domain.width))
    if key not in request.cache:
        request.cache[key] = maximin(size, len(domain.axes), request.seed, "quick")
    uniform, rng = request.cache[key].copy(), np.random.default_rng(request.seed)
    for j, block in enumerate(domain.blocks):
        if (
            domain.one_hot[block.start] and (count := block.stop - block.start) > size
        ):  # the seed picks among them
            places = np.minimum(uniform[:, j] * count, count - 1).astype(int)
            uniform[:, j] = (rng.permutation(count)[places] + 0.5) / count
    points = domain.from_uniform(uniform)
    return points[domain.allowed(points)]
