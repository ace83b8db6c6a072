"""CPU time of each map kernel on one core, beside the time that main memory would take to move its values.

python benchmarks/map_kernels.py
"""

import time

import numpy as np

from malariacube.features.ages.model import DEFAULT_RISKS, AgeSplit
from malariacube.models.conversion import Link
from malariacube.models.maps import raking
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.rates import falciparum_rates, vivax_prevalence
from malariacube.models.maps.runs import scaled_runs
from malariacube.models.maps.summary import add_to_units, statistics
from malariacube.models.maps.surface import Draws, JointSurface
from malariacube.tasks.allocator import reuse_freed_memory

LINK = Link.falciparum()
MEMBERS = 101
PIECES = 1100
UNITS = 12
COVARIATES = 14


def least_seconds(work, repeats=30):
    times = []
    for _ in range(repeats):
        started = time.thread_time()
        work()
        times.append(time.thread_time() - started)
    return min(times)


def bytes_per_second():
    """Read and written, by a copy that is far too large for any cache."""
    source, target = np.ones((2, 50_000_000), np.float32)
    return 2 * source.nbytes / least_seconds(lambda: np.copyto(target, source), 5)


def patch(rng):
    """A batch as render takes it, in which one covariate changes from year to year."""

    def floats(*shape):
        return rng.normal(0, 0.2, shape).astype(np.float32)

    position = np.arange(PIECES, dtype=np.int32)
    covariate = floats(PIECES)
    nodes = position[:, None] // 50 + np.int32([0, 1, 2])
    weights = np.full((PIECES, 3), 1 / 3, np.float32)
    people = np.exp(floats(PIECES))
    pieces = Pieces(*np.divmod(position, 32), position * UNITS // PIECES, people, nodes, weights, lambda *_: covariate)
    names = np.array([f"x{number}" for number in range(COVARIATES)])
    features = Features(names, np.zeros(COVARIATES), np.ones(COVARIATES), np.empty(0))
    effects = floats(MEMBERS, COVARIATES + 1), floats(MEMBERS, 1000), floats(MEMBERS, UNITS) - 2
    return pieces, {2020: Draws(features, np.arange(MEMBERS), *effects, abs(floats(MEMBERS, 3)))}


def kernels():
    """What each does, how many float32 it must read and write for a value, and a call of it."""
    rng = np.random.default_rng(0)
    lasting = np.arange(COVARIATES) > 0
    pieces, draws = patch(rng)
    surface = JointSurface(LINK, draws, pieces, 1, lasting)
    owner = pieces.owner
    people = pieces.share
    x = surface.intensity(2020)
    edges = np.searchsorted(owner, np.arange(UNITS + 1))
    spans = (np.column_stack([edges[:-1], edges[1:]]) + PIECES * np.arange(MEMBERS)[:, None, None]).reshape(-1, 2)
    everyone = np.tile(people, MEMBERS)
    targets = np.add.reduceat(LINK.incidence(x).ravel() * everyone, spans[:, 0]) * rng.choice([0.8, 1.25], len(spans))

    def solve():
        return raking.solve(x.ravel(), everyone, spans, targets, LINK.cubic, past_ceiling=True)[0]

    factors = np.ascontiguousarray(solve().T).reshape(3, MEMBERS, UNITS)
    spare = np.empty_like(x)
    ages = AgeSplit(2020, np.full((1, 3, UNITS), 1 / 3, np.float32), DEFAULT_RISKS)
    prevalence = rng.uniform(0, 0.6, x.shape).astype(np.float32)
    sums = np.zeros((UNITS, MEMBERS))
    unit = owner.astype(int)
    yield "Noise and lasting covariates, once for all years", 1, lambda: JointSurface(LINK, draws, pieces, 1, lasting)
    yield "A year's unraked map", 2, lambda: surface.intensity(2020)
    yield "Solving the raking factors, half of them up", 1, solve
    yield "Applying them", 2, lambda: raking.apply(x, owner, factors)
    yield "Raking by multiplication", 2, lambda: scaled_runs(x, edges, factors[raking.DOWN])
    yield "Pf incidence and prevalence", 5, lambda: falciparum_rates(LINK, np.positive(x, out=spare), people)
    yield "Pv prevalence", 2, lambda: vivax_prevalence(x, people, -10.0)
    rates = Rates("pf", 2020, pieces, people, x, prevalence)
    yield "Three age bins' incidence", 5, lambda: ages.in_bins(x, rates)
    yield "One rate's sums over units", 1, lambda: add_to_units(x, unit, people, sums)
    yield "One rate's interval and sd", 1, lambda: statistics(x)
    yield "  the interval alone by np.quantile", 1, lambda: np.quantile(x[1:], [0.025, 0.975], axis=0)


def main():
    reuse_freed_memory()
    bandwidth = bytes_per_second()
    print(f"Main memory moves {bandwidth / 1e9:.1f} GB/s. For each piece and member:")
    for what, floats_moved, work in kernels():
        seconds = least_seconds(work) / (MEMBERS * PIECES)
        limit = 4 * floats_moved / bandwidth
        print(f"{what:52} {seconds * 1e9:6.2f} ns, {seconds / limit:5.1f} times the {limit * 1e9:.2f} ns of memory")


if __name__ == "__main__":
    main()
