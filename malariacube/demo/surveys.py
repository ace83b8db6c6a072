"""The synthetic world with its eastern island surveyed, not counted."""

import tomllib
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rasterio.features
import tomli_w
from scipy.special import ndtr, ndtri

from malariacube.demo.world import GRID, YEARS, write_raster
from malariacube.models.conversion import pf_prevalence
from malariacube.models.surveys.ages import relative_to_standard
from malariacube.schemas.surveys import Standardisation

_SURVEYS = 500
_AGES = np.array([(0, 5), (2, 10), (5, 15), (0, 99)])
_PV_SHARES = {"E-1": 0.1, "E-2": 0.3}


def survey_the_east(config: Path, seed: int = 1) -> Path:
    """Rewrite the world around `config`: the east loses its counts, and its P. vivax becomes a share of all cases."""
    root = config.parent
    rng = np.random.default_rng(seed)
    truth = {}
    for species in ("pf", "pv"):
        with rasterio.open(root / f"truth_{species}.tif") as raster:
            truth[species] = raster.read()
    lon, lat = np.meshgrid(GRID.lon, GRID.lat)
    countries = gpd.read_file(root / "level_0.geojson").set_index("id").geometry
    east = np.zeros(GRID.shape, bool)
    for country, share in _PV_SHARES.items():
        inside = ~rasterio.features.geometry_mask([countries[country]], GRID.shape, GRID.transform)
        truth["pv"][:, inside] = truth["pf"][:, inside] * share / (1 - share)
        east |= inside
    write_raster(root / "truth_pv.tif", truth["pv"], GRID)

    pixel = rng.choice(np.flatnonzero(east & (truth["pf"][0] > 0)), _SURVEYS, replace=False)
    year = rng.integers(len(YEARS), size=_SURVEYS)
    surveys = _surveys(rng, pf_prevalence(truth["pf"].reshape(len(YEARS), -1)[year, pixel].astype(float)))
    surveys = surveys.assign(latitude=lat.flat[pixel], longitude=lon.flat[pixel], year_start=np.take(YEARS, year))
    surveys.round(5).to_csv(root / "surveys.csv", index=False)
    shares = pd.DataFrame({"unit_id": list(_PV_SHARES), "year": YEARS[0], "pv_share": list(_PV_SHARES.values())})
    shares.to_csv(root / "pv_shares.csv", index=False)
    cases = pd.read_csv(root / "cases.csv")
    cases[~cases["unit_id"].str.startswith("E")].to_csv(root / "cases.csv", index=False)

    settings = tomllib.loads(config.read_text())
    settings["regions"]["west"]["route"] = "cases"
    settings["regions"]["east"]["route"] = "surveys"
    settings["surveys"] = {
        "path": "surveys.csv",
        "pv_shares": "pv_shares.csv",
        "model": {"mesh_nodes": 300, "knots": 2},
    }
    config.write_text("# Every input here is synthetic.\n" + tomli_w.dumps(settings))
    return config


def _surveys(rng: np.random.Generator, prevalence: np.ndarray) -> pd.DataFrame:
    """Of mixed ages, and half by rapid test."""
    lower, upper = rng.choice(_AGES, len(prevalence)).T
    rapid = rng.random(len(prevalence)) < 0.5
    seen = prevalence * relative_to_standard("pf", lower, upper)
    test = Standardisation()
    seen = np.where(rapid, ndtr((ndtri(seen) - test.rdt_intercept) / test.rdt_slope), seen)
    examined = rng.integers(80, 400, len(seen))
    counts = {"lower_age": lower, "upper_age": upper, "examined": examined, "positive": rng.binomial(examined, seen)}
    return pd.DataFrame(counts).assign(species="P. falciparum", method=np.where(rapid, "RDT", "Microscopy"))
