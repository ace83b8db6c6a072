"""NUTS on a NumPyro model whose sites are `latent` and, if observations have one, `effect`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density

from malariacube.inference.model import Point
from malariacube.inference.solver import AnyFactor

_CHAINS = 4
_WARMUP = 300
_KEPT = 500


def sample_latent(
    generate: Callable[[], None],
    predictor: Callable[[Any], Any],
    mode: Point,
    factor: AnyFactor,
    effect_variance: np.ndarray | None,
    seed: int,
    count: int,
) -> tuple[np.ndarray, dict[str, float]]:
    """`count` draws of the latent values, and the chains' diagnostics.

    The chains move in coordinates that the Laplace approximation whitens. That is a change of
    variables, so the target is the exact posterior.
    """
    root = np.column_stack(list(map(factor.draw, np.eye(len(mode.latent)))))
    rng = np.random.default_rng(seed)
    sizes = {"latent": len(root)} | ({} if effect_variance is None else {"effect": len(effect_variance)})

    def potential(z: dict[str, Any]) -> Any:
        sites = {"latent": mode.latent + root @ z["latent"]}
        if effect_variance is not None:
            rows = slice(len(effect_variance))  # any later observations have no effect of their own
            score = mode.terms.score[rows]
            curvature = mode.terms.curvature[rows]
            moved = (predictor(sites["latent"]) - mode.tangent.predictor)[rows]
            spread = np.sqrt(effect_variance * (1 - effect_variance * curvature))
            sites["effect"] = effect_variance * (score - curvature * moved) + spread * z["effect"]
        return -log_density(generate, (), {}, sites)[0]

    with jax.enable_x64(True):
        kernel = NUTS(potential_fn=potential, target_accept_prob=0.9)
        draws_per_chain = max(_KEPT, count)
        chains = MCMC(
            kernel,
            num_warmup=_WARMUP,
            num_samples=draws_per_chain,
            num_chains=_CHAINS,
            chain_method="vectorized",
            progress_bar=False,
        )
        start = {name: jnp.asarray(rng.normal(size=(_CHAINS, size))) for name, size in sizes.items()}
        chains.run(jax.random.PRNGKey(seed), init_params=start, extra_fields=("diverging",))
        latent = mode.latent + np.asarray(chains.get_samples(group_by_chain=True)["latent"]) @ root.T
        diagnostics = {
            "r_hat": float(split_gelman_rubin(latent).max()),
            "effective_draws": float(effective_sample_size(latent).min()),
            "divergences": float(chains.get_extra_fields()["diverging"].sum()),
        }
    return rng.permutation(latent.reshape(-1, len(root)))[:count], diagnostics
