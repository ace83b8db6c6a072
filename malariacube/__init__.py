"""Maps of malaria burden. The names in `__all__` are the public API; all else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from malariacube.flows.api import check as check
    from malariacube.flows.api import dry_run as dry_run
    from malariacube.flows.api import run as run
    from malariacube.flows.burden.api import class_estimate as class_estimate
    from malariacube.flows.burden.api import correlate as correlate
    from malariacube.flows.burden.api import score_deaths as score_deaths
    from malariacube.flows.burden.api import severe as severe
    from malariacube.flows.demo import run_demo as run_demo
    from malariacube.flows.reports_api import Tables as Tables
    from malariacube.flows.reports_api import adjust as adjust
    from malariacube.flows.reports_api import care_seeking as care_seeking
    from malariacube.flows.reports_api import series as series
    from malariacube.flows.serve import serve as serve
    from malariacube.flows.simulate import simulate as simulate
    from malariacube.flows.survey_api import refit_pv as refit_pv
    from malariacube.flows.survey_api import standardise as standardise
    from malariacube.flows.validate_api import validate as validate
    from malariacube.readers.settings import load_settings as load_settings
    from malariacube.readers.template import init as init
    from malariacube.report.compare import compare as compare
    from malariacube.report.export import export as export
    from malariacube.schemas.errors import InputError as InputError
    from malariacube.schemas.errors import RunError as RunError
    from malariacube.schemas.scenario import ScenarioSettings as ScenarioSettings
    from malariacube.schemas.settings import RunSettings as RunSettings
    from malariacube.store.history import list_releases as list_releases
    from malariacube.store.history import prune as prune
    from malariacube.store.history import set_latest as set_latest
    from malariacube.store.release import Release as Release
    from malariacube.store.release import open_release as open_release
    from malariacube.store.simulation import Simulation as Simulation
    from malariacube.store.verify import verify as verify
    from malariacube.tasks.aggregate import aggregate as aggregate

# Each is imported when first used, so that `--help` and the workers start quickly.
_HOMES = {
    "InputError": "schemas.errors",
    "Release": "store.release",
    "RunError": "schemas.errors",
    "RunSettings": "schemas.settings",
    "ScenarioSettings": "schemas.scenario",
    "Simulation": "store.simulation",
    "aggregate": "tasks.aggregate",
    "Tables": "flows.reports_api",
    "adjust": "flows.reports_api",
    "care_seeking": "flows.reports_api",
    "check": "flows.api",
    "class_estimate": "flows.burden.api",
    "compare": "report.compare",
    "correlate": "flows.burden.api",
    "dry_run": "flows.api",
    "export": "report.export",
    "init": "readers.template",
    "list_releases": "store.history",
    "load_settings": "readers.settings",
    "open_release": "store.release",
    "prune": "store.history",
    "refit_pv": "flows.survey_api",
    "run": "flows.api",
    "run_demo": "flows.demo",
    "score_deaths": "flows.burden.api",
    "serve": "flows.serve",
    "set_latest": "store.history",
    "severe": "flows.burden.api",
    "simulate": "flows.simulate",
    "standardise": "flows.survey_api",
    "series": "flows.reports_api",
    "validate": "flows.validate_api",
    "verify": "store.verify",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'malariacube' has no attribute {name!r}")
    return getattr(import_module(f"malariacube.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
