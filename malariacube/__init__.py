"""Maps of malaria burden. The names in `__all__` are the public API; all else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from malariacube.analysis.compare import compare as compare
    from malariacube.analysis.export import export as export
    from malariacube.api.analysis import aggregate as aggregate
    from malariacube.api.analysis import change as change
    from malariacube.api.class_estimate import class_estimate as class_estimate
    from malariacube.api.demo import run_demo as run_demo
    from malariacube.api.months import months as months
    from malariacube.api.release import check as check
    from malariacube.api.release import dry_run as dry_run
    from malariacube.api.release import run as run
    from malariacube.api.report import write_report as write_report
    from malariacube.api.reports import Tables as Tables
    from malariacube.api.reports import adjust as adjust
    from malariacube.api.reports import care_seeking as care_seeking
    from malariacube.api.reports import series as series
    from malariacube.api.serve import serve as serve
    from malariacube.api.simulate import simulate as simulate
    from malariacube.api.sources import fetch as fetch
    from malariacube.api.sources import find_in_dhis2 as find_in_dhis2
    from malariacube.api.sources import probe_sources as probe_sources
    from malariacube.api.sources import send_to_dhis2 as send_to_dhis2
    from malariacube.api.surveys import refit_pv as refit_pv
    from malariacube.api.surveys import standardise as standardise
    from malariacube.api.validate import validate as validate
    from malariacube.api.workbook import workbook as workbook
    from malariacube.features.deaths.from_table import score_deaths as score_deaths
    from malariacube.features.months.from_table import MonthlyTables as MonthlyTables
    from malariacube.features.severe.from_table import correlate as correlate
    from malariacube.features.severe.from_table import severe as severe
    from malariacube.features.transmission.results import Simulation as Simulation
    from malariacube.readers.draft.template import init as init
    from malariacube.readers.settings import load_settings as load_settings
    from malariacube.schemas.errors import InputError as InputError
    from malariacube.schemas.errors import RunError as RunError
    from malariacube.schemas.scenario import ScenarioSettings as ScenarioSettings
    from malariacube.schemas.settings import RunSettings as RunSettings
    from malariacube.store.backup import copy_releases as copy_releases
    from malariacube.store.catalogue import list_releases as list_releases
    from malariacube.store.catalogue import promote as promote
    from malariacube.store.catalogue import set_latest as set_latest
    from malariacube.store.gate import HeldError as HeldError
    from malariacube.store.pruning import prune as prune
    from malariacube.store.release import Release as Release
    from malariacube.store.release import open_release as open_release
    from malariacube.store.repair import repair as repair
    from malariacube.store.repair import verify_all as verify_all
    from malariacube.store.verify import verify as verify

# Each is imported when first used, so that `--help` and the workers start quickly.
_HOMES = {
    "HeldError": "store.gate",
    "InputError": "schemas.errors",
    "MonthlyTables": "features.months.from_table",
    "Release": "store.release",
    "RunError": "schemas.errors",
    "RunSettings": "schemas.settings",
    "ScenarioSettings": "schemas.scenario",
    "Simulation": "features.transmission.results",
    "aggregate": "api.analysis",
    "Tables": "api.reports",
    "adjust": "api.reports",
    "care_seeking": "api.reports",
    "change": "api.analysis",
    "check": "api.release",
    "class_estimate": "api.class_estimate",
    "compare": "analysis.compare",
    "copy_releases": "store.backup",
    "correlate": "features.severe.from_table",
    "dry_run": "api.release",
    "export": "analysis.export",
    "fetch": "api.sources",
    "find_in_dhis2": "api.sources",
    "init": "readers.draft.template",
    "list_releases": "store.catalogue",
    "load_settings": "readers.settings",
    "months": "api.months",
    "open_release": "store.release",
    "probe_sources": "api.sources",
    "promote": "store.catalogue",
    "prune": "store.pruning",
    "refit_pv": "api.surveys",
    "repair": "store.repair",
    "run": "api.release",
    "run_demo": "api.demo",
    "score_deaths": "features.deaths.from_table",
    "send_to_dhis2": "api.sources",
    "serve": "api.serve",
    "set_latest": "store.catalogue",
    "severe": "features.severe.from_table",
    "simulate": "api.simulate",
    "standardise": "api.surveys",
    "series": "api.reports",
    "validate": "api.validate",
    "verify": "store.verify",
    "verify_all": "store.repair",
    "workbook": "api.workbook",
    "write_report": "api.report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'malariacube' has no attribute {name!r}")
    return getattr(import_module(f"malariacube.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
