"""Maps as pictures."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from malariacube.report.section import Picture
from malariacube.store.release import Release

_WIDEST = 900  # pixels of the cube that a panel shows


def interval_maps(release: Release, variable: str, year: int) -> Picture:
    """A variable beside its lower and upper bounds, on one logarithmic scale. Zero is grey."""
    cube = release.cube.sel(year=year)
    stride = slice(None, None, math.ceil(max(cube.sizes.values()) / _WIDEST))
    panels = {"2.5%": "_lower", "Estimate": "", "97.5%": "_upper"}
    maps = {title: cube[variable + end].isel(lat=stride, lon=stride) for title, end in panels.items()}
    positive = maps["Estimate"].to_numpy()[maps["Estimate"].to_numpy() > 0]
    low, high = np.quantile(positive, [0.01, 0.999]) if len(positive) else (1e-3, 1.0)
    norm = LogNorm(max(min(low, high / 10), high / 1e5), high * 1.5, clip=True)
    height, width = maps["Estimate"].shape
    figure = Figure(figsize=(12, np.clip(3.6 * height / width, 1.5, 7) + 0.7), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for axis, (title, values) in zip(axes, maps.items(), strict=True):
        axis.pcolormesh(values["lon"], values["lat"], values.where(values == 0), cmap="Greys", vmin=-1, vmax=3)
        image = axis.pcolormesh(
            values["lon"], values["lat"], values.where(values > 0), cmap=colormaps["magma_r"], norm=norm
        )
        axis.set(title=title, aspect="equal")
    figure.colorbar(image, ax=axes, shrink=0.8)
    return Picture.of(f"{cube[variable].attrs['long_name']}, {year}. Grey is zero; white is outside the units.", figure)
