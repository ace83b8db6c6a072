"""Plans and their totals' draws, without fitting or rendering a map."""

import numpy as np
import pandas as pd

from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.models import random
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder


def planned(project, overrides=None):
    """The run's ledger, and its plans in order."""
    settings = load_settings(project.write(), overrides)
    run = Run(Folder(settings.store))
    return run, *make_plans(run, read_inputs(settings, run.findings)).values()


def unit_keys(plan):
    table = plan.region.units.table
    return np.array([random.key(*unit) for unit in zip(table["level"], table["unit_id"], strict=True)])


def drawn(plan, year, replicates=2000):
    """Members × groups of targets, each group named by the units whose own land it holds. Member 0 is central."""
    table, totals = plan.region.units.table, plan.totals[year]
    targets = totals.targets(plan.settings.seed, plan.species, year, np.arange(replicates + 1), unit_keys(plan))
    peopled = plan.region.people["population"][:, 0] > 0
    groups = np.where(peopled, totals.groups(plan.region.units.tree), -1)
    return pd.DataFrame(targets, columns=["+".join(table["unit_id"][groups == group]) for group in range(len(totals))])


def log_width(draws):
    lower, upper = np.quantile(draws[1:], [0.025, 0.975])
    return np.log(upper / lower)
