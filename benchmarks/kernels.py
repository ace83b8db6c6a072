"""CPU time of the fit, a refit and the map kernels on one core, beside plain baselines.

python benchmarks/kernels.py
"""

import time
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize
from threadpoolctl import threadpool_limits

from malariacube.demo.problem import synthetic_problem
from malariacube.models.conversion import PF_MAX_PREVALENCE, Link
from malariacube.models.disaggregation.replicates import Central, Replicator
from malariacube.models.latent import laplace
from malariacube.models.latent.solver import find_mode
from malariacube.models.maps import raking
from malariacube.models.maps.summary import add_to_pixels, summarise
from malariacube.schemas.model import ModelSettings

LINK = Link.falciparum()


def timed(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def show(what, figure):
    print(f"{what:76} {figure}", flush=True)


def problem(side, units, nodes):
    model = synthetic_problem(side, units, 10, ModelSettings(mesh_nodes=nodes), LINK).model
    return model, f"{len(model.pieces):,} pixels, {units:,} units, {len(model.mesh.nodes):,} nodes"


def whole_fit():
    model, size = problem(317, 1000, 1000)
    seconds, fit = timed(lambda: laplace.fit(model.latent_model, model.start()))
    assert fit.converged
    show(f"Whole fit: {size}", f"{seconds:.2f} s")
    seconds, mode = timed(lambda: find_mode(fit.posterior, model.forward, model.forward(model.start()), tolerance=1e-6))
    show("  the mode alone, by Gauss-Newton", f"{seconds:.2f} s, {mode.steps} steps")
    seconds, (steps, gap) = timed(lambda: numpyro_mode(model, fit))
    show("  baseline: the mode alone, NumPyro under L-BFGS", f"{seconds:.1f} s, {steps} steps, ending {gap:.2g} above")


def numpyro_mode(model, fit):
    import jax
    from numpyro.infer.util import log_density

    from malariacube.models.disaggregation.reference import numpyro_model

    start, sd = model.start(), np.sqrt(fit.posterior.variance)
    with jax.enable_x64(True):
        reference = numpyro_model(model, fit.posterior)

        def loss(values):
            sites = {"latent": values[: len(start)], "effect": values[len(start) :] * sd}
            return -log_density(reference, (), {}, sites)[0]

        best = loss(np.concatenate([fit.mode.point.latent, fit.mode.point.terms.score * sd]))
        objective = jax.jit(jax.value_and_grad(lambda values: loss(values) - best))
        options = {"maxiter": 3000, "ftol": 1e-12}
        found = minimize(objective, np.concatenate([start, 0 * sd]), jac=True, method="L-BFGS-B", options=options)
    return found.nit, found.fun


def refit():
    model, size = problem(708, 6000, 1600)
    seconds, fit = timed(lambda: laplace.fit(model.latent_model, model.start()))
    show(f"Whole fit: {size}", f"{seconds:.2f} s")
    central = Central(fit.hyper, fit.mode.point.latent, np.empty((0, 0)))
    replicator = Replicator(replace(model), central, 1, "region", np.arange(len(model.tree)))
    seconds, _ = timed(lambda: [replicator.refit(member, model.counts.cases) for member in range(1, 21)])
    show("  one replicate's refit (mean of 20, set-up included)", f"{seconds / 20:.3f} s")
    seconds, _ = timed(lambda: replicator.draws(np.arange(1, 21)))
    show("  one whole replicate: refit, posterior draw, noise and unit effects", f"{seconds / 20:.3f} s")


def map_kernels(pixels=32_768, members=101, patch=1024):
    """One raking unit, whose members are raked up and down in turn."""
    rng = np.random.default_rng(0)
    intensity = LINK.intensity(rng.normal(-2, 0.8, (members, pixels)).astype(np.float32))
    people = np.exp(rng.normal(6, 1, pixels)).astype(np.float32)
    targets = (LINK.incidence(intensity) @ people * np.resize([1.5, 0.7], members)).astype(float)
    spans, group, ones = np.array([[0, pixels]]), np.zeros(patch, np.int32), np.ones(patch, np.float32)

    def solve():
        rows = zip(intensity, targets[:, None], strict=True)
        return np.array([raking.solve(x, people, spans, t, LINK.cubic, past_ceiling=True)[0] for x, t in rows])

    def render(factors):
        for part in np.split(intensity, pixels // patch, axis=1):
            raked = raking.apply(np.ascontiguousarray(part), group, factors)
            for values in (LINK.incidence(raked), raked * PF_MAX_PREVALENCE):
                by_pixel = np.zeros((patch, members), np.float32)
                add_to_pixels(values, np.arange(patch), ones, by_pixel)
                summarise(by_pixel)

    def bracket():
        for x, target in zip(intensity.astype(float), targets, strict=True):
            z = -np.log(np.tanh(-1e-5 * np.log(x) / 2))

            def miss(phi, x=x, z=z, target=target):
                raked = x * phi if phi < 1 else np.exp(-2e5 * np.arctanh(np.exp(-phi * z)))
                return LINK.incidence(raked) @ people - target

            brentq(miss, 0, 3, rtol=1e-8)

    def per_value(seconds):
        return f"{seconds / intensity.size * 1e9:.1f} ns"

    solving, factors = timed(solve)
    rendering, _ = timed(lambda: render(np.ascontiguousarray(factors.transpose(2, 0, 1))))
    show("Raking, conversion and quantiles of both rates, per pixel and replicate", per_value(solving + rendering))
    show("  solving the raking factors", per_value(solving))
    show("  baseline: the same by SciPy's bracketing solver", per_value(timed(bracket)[0]))
    by_pixel = np.ascontiguousarray(intensity.T)
    show("  quantiles and sd of one rate", per_value(timed(lambda: [*map(summarise, np.split(by_pixel, 32))])[0]))
    show("  baseline: np.quantile", per_value(timed(lambda: np.quantile(by_pixel, [0.025, 0.975], axis=1))[0]))
    show("  the machine's limit: one bare pass over the array", per_value(timed(lambda: intensity * 2)[0]))


def main():
    with threadpool_limits(1):
        whole_fit()
        refit()
        map_kernels()


if __name__ == "__main__":
    main()
