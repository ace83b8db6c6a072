"""The files of an ensemble: all that turns a region's pieces into any replicate of one species."""

from collections.abc import Iterator
from dataclasses import asdict

from malariacube.models.conversion import Link
from malariacube.models.maps.curve_error import CurveError
from malariacube.models.maps.ensemble import Ensemble, Raking
from malariacube.models.maps.features import Features
from malariacube.models.maps.surface import Draws
from malariacube.models.prevalence.curves import Curves
from malariacube.store.folder import Folder, as_json, as_npy, as_npz


def draws_file(draws: Draws) -> bytes:
    arrays = asdict(draws)
    return as_npz(arrays.pop("features") | arrays)


def read_draws(folder: Folder, name: str = "draws.npz") -> Draws:
    arrays = folder.read_npz(name)
    features = Features(**{part: arrays.pop(part) for part in ("names", "centre", "scale", "knots")})
    return Draws(features, **arrays)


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
    }
    yield "ensemble.json", as_json(index)
    yield "relapse_slopes.npy", as_npy(ensemble.relapse_slopes)
    if ensemble.curve:
        yield "curve_error.npz", as_npz(asdict(ensemble.curve))
    if ensemble.prevalence_curves:
        yield "prevalence_curves.npz", as_npz(asdict(ensemble.prevalence_curves))
    for year, draws in ensemble.draws.items():
        yield f"draws-{year}.npz", draws_file(draws)
    for year, raking in ensemble.raking.items():
        yield f"raking-{year}.npz", as_npz(asdict(raking))
    for year, ratios in ensemble.vivax.items():
        yield f"vivax-{year}.npz", as_npz(asdict(ratios))


def read_ensemble(folder: Folder) -> Ensemble:
    index = folder.read_json("ensemble.json")
    return Ensemble(
        link=Link(**index["link"]),
        seed=index["seed"],
        draws={year: read_draws(folder, f"draws-{year}.npz") for year in index["fitted_years"]},
        raking={year: Raking(**folder.read_npz(f"raking-{year}.npz")) for year in index["years"]},
        relapse_slopes=folder.read_npy("relapse_slopes.npy"),
        relapse_intercept=index["relapse_intercept"],
        vivax={year: Raking(**folder.read_npz(f"vivax-{year}.npz")) for year in index["vivax_years"]},
        steady=index.get("steady_covariates"),
        curve=CurveError(**folder.read_npz("curve_error.npz")) if index.get("curve_error") else None,
        prevalence_curves=Curves(**folder.read_npz("prevalence_curves.npz"))
        if index.get("prevalence_curves")
        else None,
    )
