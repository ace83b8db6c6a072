"""CPU time of the fit, a refit and the map kernels on one core, beside plain baselines.

python benchmarks/kernels.py
"""

import time
from dataclasses import replace

import map_kernels
import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from malariacube.demo.problem import synthetic_problem
from malariacube.inference import laplace
from malariacube.inference.solver import find_mode
from malariacube.models.conversion import Link
from malariacube.models.yearly.replicates import YearlyCentral, YearlyReplicator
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

    from malariacube.models.yearly.reference import numpyro_model

    start = model.start()
    sd = np.sqrt(fit.posterior.variance)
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
    central = YearlyCentral(fit.hyper, fit.mode.point.latent, np.empty((0, 0)))
    replicator = YearlyReplicator(replace(model), central, 1, "region", np.arange(len(model.tree)))
    seconds, _ = timed(lambda: [replicator.refit(member, model.counts.cases) for member in range(1, 21)])
    show("  one replicate's refit (mean of 20, set-up included)", f"{seconds / 20:.3f} s")
    seconds, _ = timed(lambda: replicator.draws(np.arange(1, 21)))
    show("  one whole replicate: refit, posterior draw, noise and unit effects", f"{seconds / 20:.3f} s")


def main():
    with threadpool_limits(1):
        whole_fit()
        refit()
        map_kernels.main()


if __name__ == "__main__":
    main()
