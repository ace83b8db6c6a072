"""Pixel accuracy and interval coverage on synthetic truths that are not drawn from the model.

    python benchmarks/simulation.py [--worlds 12] [--first-seed 300] [--set preset=published]

Each truth is log-linear and then saturates, its fields are filtered noise, and its people cluster
in towns. The run sees only unit counts, two covariates and the population, with default settings.
"""

import argparse
import tempfile
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rioxarray  # noqa: F401
import shapely
import tomli_w
from rasterio.features import rasterize

from malariacube.demo.world import smooth_field, write_raster
from malariacube.flows.inputs import read_inputs
from malariacube.flows.release import release as release_flow
from malariacube.geo.grid import Grid
from malariacube.models.conversion import pf_prevalence, pv_prevalence
from malariacube.readers.settings import load_settings, parse_overrides
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder
from malariacube.store.release import Release

GRID = Grid.covering((-30, -5, -25, 0), 2.5)


@dataclass(frozen=True)
class Setting:
    units: int = 120
    rate: float = 0.02
    slopes: tuple[float, float] = (0.6, -0.4)
    patchy: float = 0.25
    """Standard deviation of log incidence that varies over about two pixels."""
    rough: float = 0.25
    """Standard deviation of log incidence that is independent between pixels."""
    missing: float = 0.0
    """Slope of a covariate that the run is not given."""
    hump: float = 0.0
    """Curvature of the first covariate's effect."""
    national: bool = False
    """Whether the country's total is given too, so that units are not raked to their own counts."""
    urban: float = 0.0
    """Slope on standardised log population."""
    surveys: int = 0
    """Surveys of 100 people, at places drawn by population, whose level is off by a factor of 2–3."""


SETTINGS = {
    "smooth": Setting(patchy=0.25, rough=0.0),
    "rough": Setting(patchy=0.0, rough=0.6),
    "missing covariate": Setting(missing=0.5),
    "non-linear": Setting(hump=0.3),
    "low in towns": Setting(urban=-0.3),
    "no signal": Setting(slopes=(0.0, 0.0)),
    "few units": Setting(units=25),
    "many units": Setting(units=600),
    "mostly zeros": Setting(units=300, rate=4e-6, national=True),
    "smooth, many units": Setting(units=600, patchy=0.25, rough=0.0),
    "rough, many units": Setting(units=600, patchy=0.0, rough=0.6),
    "12 provinces": Setting(units=12, rate=0.1, missing=0.5),
    "12 provinces, 400 surveys": Setting(units=12, rate=0.1, missing=0.5, surveys=400),
    # Beyond what counts can reveal: these show where the intervals stop being calibrated.
    "no fine variation": Setting(patchy=0.0, rough=0.0),
    "very rough": Setting(patchy=0.0, rough=0.9),
}


def districts(rng: np.random.Generator, weights: np.ndarray, count: int) -> list[shapely.Geometry]:
    """Seeded where people live, so that towns have small ones."""
    rows, columns = np.divmod(
        rng.choice(weights.size, count, replace=False, p=weights.ravel() / weights.sum()), GRID.width
    )
    seeds = shapely.multipoints(np.transpose(GRID.transform @ (columns + rng.random(count), rows + rng.random(count))))
    box = shapely.box(*GRID.bounds)
    return [cell & box for cell in shapely.voronoi_polygons(seeds, extend_to=box).geoms]


def surveys(rng: np.random.Generator, truth: np.ndarray, people: np.ndarray, species: str, count: int) -> pd.DataFrame:
    rows, columns = np.divmod(rng.choice(people.size, count, p=people.ravel() / people.sum()), GRID.width)
    incidence = truth[rows, columns]
    factor = rng.uniform(2, 3) ** rng.choice([-1, 1])
    prevalence = pf_prevalence(incidence) if species == "pf" else pv_prevalence(incidence, 1.116050, -9.981608)
    ages = {"lower_age": 2, "upper_age": 10} if species == "pf" else {"lower_age": 1, "upper_age": 99}
    table = pd.DataFrame({"latitude": GRID.lat[rows], "longitude": GRID.lon[columns], "year_start": 2020} | ages)
    positive = rng.binomial(100, np.minimum(factor * prevalence, 0.95))
    return table.assign(examined=100, positive=positive, species=species, method="Microscopy")


def map_as_covariate(config: str | Path, overrides: dict, folder: Path) -> dict:
    """Map the Pf surveys alone. Returns the overrides that add that map to the covariates (Lucas et al. 2021)."""
    alone = {"route": "surveys", "cases": None, "replicates": 2, "store": str(folder / "from surveys")}
    prevalence = run_here(config, overrides | alone).cube["pf_prevalence"].isel(year=0)
    prevalence = prevalence.where(prevalence > 0).rename(lon="x", lat="y")
    np.log(prevalence / (1 - prevalence)).rio.write_crs(4326).rio.to_raster(folder / "from_surveys.tif")
    return {"covariates.from_surveys": str(folder / "from_surveys.tif"), "route": "cases"}


def write_world(folder: Path, setting: Setting, species: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Write the inputs. Returns the true incidence, and the flat rate of each pixel's unit."""
    rng = np.random.default_rng(seed)
    first, second, unseen, broad, patchy = (smooth_field(rng, GRID.shape, size) for size in (2, 4, 3, 12, 1.5))
    towns = 0.8 * smooth_field(rng, GRID.shape, 2) + 0.6 * rng.normal(size=GRID.shape)
    people = np.exp(6 + 1.2 * towns)
    log_rate = np.log(setting.rate) + setting.slopes[0] * first + setting.slopes[1] * second + 0.5 * broad
    log_rate += setting.missing * unseen - setting.hump * (first**2 - 1) + setting.urban * towns
    log_rate += setting.patchy * patchy + setting.rough * rng.normal(size=GRID.shape)
    truth = 0.6 * np.tanh(np.exp(log_rate) / 0.6)

    shapes = districts(rng, people, setting.units)
    fine = GRID.transform @ GRID.transform.scale(1 / 4)
    owner = rasterize(
        zip(shapes, range(len(shapes)), strict=True), (4 * GRID.height, 4 * GRID.width), transform=fine, dtype="int32"
    )
    cases, everyone = (
        np.bincount(owner.ravel(), np.kron(a, np.ones((4, 4)) / 16).ravel(), len(shapes))
        for a in (truth * people, people)
    )
    counts = rng.poisson(cases)

    folder.mkdir(parents=True, exist_ok=True)
    gpd.GeoDataFrame({"id": range(len(shapes))}, geometry=shapes, crs=4326).to_file(folder / "units.geojson")
    table = pd.DataFrame({"unit_id": range(len(shapes)), "year": 2020, "species": species, "cases": counts})
    levels = [{"path": "units.geojson", "level": 2, "id": "id"}]
    if setting.national:
        gpd.GeoDataFrame({"id": ["nation"]}, geometry=[shapely.box(*GRID.bounds)], crs=4326).to_file(
            folder / "nation.geojson"
        )
        levels.append({"path": "nation.geojson", "level": 0, "id": "id"})
        table = pd.concat([table, table.head(1).assign(unit_id="nation", cases=counts.sum())])
    table.to_csv(folder / "cases.csv", index=False)
    for name, values in (("population", people), ("first", first), ("second", second)):
        write_raster(folder / f"{name}.tif", values, GRID)
    settings = {"name": "Synthetic", "store": "out", "years": [2020, 2020], "species": [species], "units": levels}
    settings |= {"cases": "cases.csv", "population": "population.tif"}
    settings["covariates"] = {"first": "first.tif", "second": "second.tif"}
    if setting.surveys:
        surveys(rng, truth, people, species, setting.surveys).to_csv(folder / "surveys.csv", index=False)
        settings["surveys"] = "surveys.csv"
    (folder / "run.toml").write_text(tomli_w.dumps(settings))
    centres = owner[2::4, 2::4]
    return truth, counts[centres] / everyone[centres]


def run_here(config: str | Path, overrides: dict) -> Release:
    """The whole pipeline in this process, as starting services would take longer than the work."""
    settings = load_settings(config, overrides)
    run = Run(Folder(settings.store))
    return release_flow(run, read_inputs(settings, run.findings))


def study(setting: Setting, species: str, seed: int, overrides: dict, as_covariate: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        truth, flat = write_world(Path(folder), setting, species, seed)
        if as_covariate:
            overrides = overrides | map_as_covariate(f"{folder}/run.toml", {}, Path(folder))
        cube = run_here(f"{folder}/run.toml", overrides).cube.isel(year=0)
        value, lower, upper = (cube[f"{species}_incidence{end}"].to_numpy() for end in ("", "_lower", "_upper"))
    floor = setting.rate / 20  # a unit with no case has a rate of zero, whose log is not finite

    def error(rates: np.ndarray) -> float:
        return float(np.sqrt(np.mean(np.log((rates + floor) / (truth + floor)) ** 2)))

    coverage = float(np.mean((lower <= truth) & (truth <= upper)))
    return {"coverage": coverage, "log RMSE": error(value), "against flat": error(value) / error(flat)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=12, help="worlds for each setting")
    parser.add_argument("--first-seed", type=int, default=300)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--species", nargs="+", default=["pf", "pv"], help="taken in turn")
    parser.add_argument("--as-covariate", action="store_true", help="use the surveys' own map, and not the surveys")
    parser.add_argument("settings", nargs="*", default=list(SETTINGS))
    options = parser.parse_args()
    for name in options.settings:
        worlds = zip(range(options.first_seed, options.first_seed + options.worlds), cycle(options.species))
        found = pd.DataFrame(
            study(SETTINGS[name], species, seed, parse_overrides(options.set), options.as_covariate)
            for seed, species in worlds
        )
        means = "  ".join(f"{score} {value:.3f}" for score, value in found.mean().items())
        print(f"{name:18} {means}  coverage by world {found['coverage'].round(2).tolist()}", flush=True)


if __name__ == "__main__":
    main()
