"""The files of an ensemble: all that turns a region's pieces into any replicate of one species."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from malariacube.models.conversion import Link
from malariacube.models.maps.curve_error import CurveError
from malariacube.models.maps.ensemble import Ensemble, Raking
from malariacube.models.maps.features import Features
from malariacube.models.maps.surface import Draws
from malariacube.models.prevalence.curves import Curves
from malariacube.store.folder import Folder, as_json, as_npy, as_npz

_YEARLY = "years.npz"

Arrays = dict[str, np.ndarray]


def _arrays_of(draws: Draws) -> Arrays:
    return vars(draws.features) | {name: values for name, values in vars(draws).items() if name != "features"}


def _draws_of(arrays: Arrays) -> Draws:
    features = Features(**{part: arrays.pop(part) for part in ("names", "centre", "scale", "knots")})
    return Draws(features, **arrays)


def draws_file(draws: Draws) -> bytes:
    return as_npz(_arrays_of(draws))


def read_draws(folder: Folder, name: str = "draws.npz") -> Draws:
    return _draws_of(folder.read_npz(name))


def ensemble_files(ensemble: Ensemble) -> Iterator[tuple[str, bytes]]:
    index = {
        "link": asdict(ensemble.link),
        "seed": ensemble.seed,
        "fitted_years": list(ensemble.draws),
        "years": list(ensemble.raking),
        "relapse_intercept": ensemble.relapse_intercept,
        "vivax_years": list(ensemble.vivax),
        "steady_covariates": ensemble.steady,
        "curve_error": ensemble.curve is not None,
        "prevalence_curves": ensemble.prevalence_curves is not None,
        "packed": True,
    }
    yield "ensemble.json", as_json(index)
    yield "relapse_slopes.npy", as_npy(ensemble.relapse_slopes)
    if ensemble.curve:
        yield "curve_error.npz", as_npz(asdict(ensemble.curve))
    if ensemble.prevalence_curves:
        yield "prevalence_curves.npz", as_npz(asdict(ensemble.prevalence_curves))
    parts = {f"draws-{year}": _arrays_of(draws) for year, draws in ensemble.draws.items()}
    parts |= {f"raking-{year}": vars(raking) for year, raking in ensemble.raking.items()}
    parts |= {f"vivax-{year}": vars(ratios) for year, ratios in ensemble.vivax.items()}
    yield _YEARLY, as_npz({f"{part}/{name}": values for part in parts for name, values in parts[part].items()})


def read_ensemble(folder: Folder) -> Ensemble:
    """Before format 3, each part of `years.npz` was a file."""
    index = folder.read_json("ensemble.json")
    packed: dict[str, Arrays] = defaultdict(dict)
    for path, values in (folder.read_npz(_YEARLY) if index.get("packed") else {}).items():
        part_name, name = path.split("/")
        packed[part_name][name] = values

    def part(name: str) -> Arrays:
        return packed[name] if packed else folder.read_npz(f"{name}.npz")

    return Ensemble(
        link=Link(**index["link"]),
        seed=index["seed"],
        draws={year: _draws_of(part(f"draws-{year}")) for year in index["fitted_years"]},
        raking={year: Raking(**part(f"raking-{year}")) for year in index["years"]},
        relapse_slopes=folder.read_npy("relapse_slopes.npy"),
        relapse_intercept=index["relapse_intercept"],
        vivax={year: Raking(**part(f"vivax-{year}")) for year in index["vivax_years"]},
        steady=index.get("steady_covariates"),
        curve=CurveError(**folder.read_npz("curve_error.npz")) if index.get("curve_error") else None,
        prevalence_curves=Curves(**folder.read_npz("prevalence_curves.npz"))
        if index.get("prevalence_curves")
        else None,
    )
