"""From plans to ensembles by either route: case counts, or surveys."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.estimate import Batches, batches, estimate, keyed_stage, rake_draws, relapse, require_convergence
from malariacube.flows.plan import Plan
from malariacube.flows.survey_plan import FalciparumPlan, SurveyPlan, VivaxPlan
from malariacube.report.section import Section
from malariacube.report.surveys import surveys_picture
from malariacube.schemas.cube import ROUTE, Variable
from malariacube.schemas.manifest import FitRecord
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.cartographic import SurveySpec, batch_folder, derive_vivax, fit, replicate
from malariacube.tasks.job import Done, Job

_PUBLISHED = ["region", "latitude", "longitude", "year", "examined", "positive", "pr_standard"]


def estimate_by_route(run: Run, plans: Sequence[Plan]) -> list[Done | None]:
    """Each plan's ensemble, or None where nobody is at risk."""
    counted = {at: plan for at, plan in enumerate(plans) if not isinstance(plan, SurveyPlan)}
    surveyed = {at: plan for at, plan in enumerate(plans) if isinstance(plan, FalciparumPlan) and plan.anyone_at_risk}
    ensembles = dict(zip(counted, estimate(run, list(counted.values())), strict=True))
    falciparum = rake_draws(run, surveyed, _draws(run, surveyed))
    sources = {plans[at].region.name: done.checkpoint for at, done in falciparum.items()}
    vivax = keyed_stage(run, "assemble", {
        at: Job(str(plan), derive_vivax, {
            "region": plan.region.checkpoint, "falciparum": sources[plan.region.name],
            "ratios": np.nan_to_num(plan.ratios), "totals": plan.totals, "relapse": relapse(plan),
        })
        for at, plan in enumerate(plans)
        if isinstance(plan, VivaxPlan) and plan.anyone_at_risk
    })  # fmt: skip
    if surveyed:
        _describe(run, list(surveyed.values()))
    return [(ensembles | falciparum | vivax).get(at) for at in range(len(plans))]


def route_variables(plans: Sequence[Plan]) -> list[Variable]:
    return [ROUTE] if any(isinstance(plan, SurveyPlan) for plan in plans) else []


def fit_surveys(run: Run, wanted: Sequence[tuple[Plan, str, SurveySpec]], *, sample: bool = False) -> list[Done]:
    """The central fits, each for a plan and under a label."""
    jobs = []
    for plan, label, spec in wanted:
        sampling = (plan.settings.seed, plan.settings.replicates) if sample and plan.model.sampler == "nuts" else None
        jobs.append(Job(f"{plan}, {label}", fit, {"spec": spec, "sampling": sampling}, len(spec.knots)))
    fits = run.stage("fit", jobs)
    failed = [own[:2] for own, done in zip(wanted, fits, strict=True) if not done.result["fit"]["converged"]]
    require_convergence(run, failed)
    return fits


def _draws(run: Run, plans: Mapping[int, FalciparumPlan]) -> dict[int, Batches]:
    fits = fit_surveys(run, [(plan, "the fit to surveys", plan.spec) for plan in plans.values()], sample=True)
    run.fits += [FitRecord(**done.result["fit"]) for done in fits]
    drawn = keyed_stage(run, "replicate", {
        at: Job(str(plan), replicate, {
            "spec": plan.spec, "central": done.checkpoint, "seed": plan.settings.seed, "batches": batches(plan)
        })
        for (at, plan), done in zip(plans.items(), fits, strict=True)
    })  # fmt: skip
    return {
        at: {
            year: [_inside(drawn[at].checkpoint, batch_folder(year, members)) for members in batches(plan)]
            for year in plan.settings.all_years
        }
        for at, plan in plans.items()
    }


def _inside(checkpoint: Checkpoint, name: str) -> Checkpoint:
    return Checkpoint(f"{checkpoint.key}/{name}", checkpoint.folder / name)


def _describe(run: Run, plans: Sequence[FalciparumPlan]) -> None:
    table = pd.concat([plan.surveys[_PUBLISHED] for plan in plans]).rename_axis("row").reset_index()
    run.counts["surveys_fitted"] = len(table)
    run.assumptions.append(
        "Regions mapped from surveys use this project's equations and priors, as the papers print none, and "
        "treat the variation between surveys of one place as variation between pixels."
    )
    text = (
        f"{len(table):,} P. falciparum surveys were fitted, after standardising them to microscopy at ages 2–10. "
        "Far from any survey the map reverts to what the covariates suggest, with a wide interval. "
        "Any P. vivax there is a ratio of P. falciparum."
    )
    summary = table.groupby("region", as_index=False).agg(
        surveys=("year", "size"), examined=("examined", "sum"), first=("year", "min"), last=("year", "max")
    )
    run.sections.append(Section("Surveys", [text], [surveys_picture(table)], [summary]))
