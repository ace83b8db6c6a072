"""Settings that name sources."""

import tomli_w

QUICK = {"replicates": 6, "grid.resolution_arcmin": 15, "model.mesh_nodes": 50}


def settings_naming(folder, *sources, **blocks):
    """A `run.toml` in which each source is a covariate. It can be fetched, though not run."""
    folder.mkdir(exist_ok=True)
    settings = {"name": "test", "store": "out", "years": [2018, 2019], "species": ["pf"]}
    settings |= {"units": [{"path": "units.geojson"}], "population": {"path": "people.tif"}}
    settings["covariates"] = {f"source_{position}": source for position, source in enumerate(sources)}
    path = folder / "run.toml"
    path.write_text(tomli_w.dumps(settings | blocks))
    return path
