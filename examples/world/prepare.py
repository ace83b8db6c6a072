"""Write the world's boundaries, tables and rasters to `inputs/`. This only renames, joins and converts."""

import sys
from pathlib import Path

import pandas as pd
from preparation import independent, national, rasters, subnational, surveys
from preparation.units import Boundaries, write_units

HERE = Path(__file__).resolve().parent


def main(inputs: Path) -> None:
    inputs.mkdir(parents=True, exist_ok=True)
    estimates = national.estimates()
    boundaries = Boundaries(set(estimates["unit_id"]))
    write_units(boundaries, inputs)
    local_cases = subnational.cases(boundaries).assign(basis="pattern")
    local_species = subnational.species(boundaries)
    tables = {
        "cases": pd.concat([national.cases(estimates), local_cases]),
        "species": pd.concat([national.species(), local_species]),
        "deaths": national.deaths(estimates),
        "population": national.population(estimates),
        "ages": national.ages(estimates),
        "surveys": surveys.points(),
        "prevalence": surveys.by_region(boundaries),
    }
    for name, table in tables.items():
        table.to_csv(inputs / f"{name}.csv", index=False)
        print(f"{name}.csv: {len(table):,} rows")
    rasters.write_all(inputs)
    independent.write_all(inputs / "independent", boundaries.countries, local_cases, local_species)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE / "inputs")
