"""The variants of Tables S6 and S8 of Weiss et al. (2019) and Battle et al. (2019), as switches on one model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Variant:
    long_term: Literal["own", "shared", "none"]
    short_term: bool = True
    covariates: Literal["none", "one", "any"] = "any"
    tobit: bool = False
    autoregressive: bool = False
    """An AR(1) series replaces the moving averages."""

    def __str__(self) -> str:
        trends = [f"{self.long_term} long-term trend"] * (self.long_term != "none")
        trends += ["short-term trend"] * self.short_term
        return ", ".join((["AR(1)"] if self.autoregressive else trends) + ["Tobit"] * self.tobit)


_NATIONAL = {
    "standalone": Variant("own", covariates="none"),
    "rt": Variant("shared"),
    "nc": Variant("shared", covariates="none"),
    "simple_tobit": Variant("shared", tobit=True),
    "simple_tobit_nc": Variant("shared", covariates="none", tobit=True),
    "standalone_tobit": Variant("own", covariates="none", tobit=True),
    "standalone_tobit_c": Variant("own", tobit=True),
    "ar": Variant("none", autoregressive=True),
}


def national(name: str, cases: np.ndarray, has_neighbours: bool) -> Variant:
    """`auto` shares its region's trend if most years are unknown, and is Tobit if it has a zero."""
    if name == "auto":
        sparse = np.isfinite(cases).mean() < 0.5 and has_neighbours
        return Variant("shared" if sparse else "own", tobit=bool((cases == 0).any()))
    return _NATIONAL["standalone" if name in ("pf", "pv") else name.removeprefix("pf_").removeprefix("pv_")]


def subnational(name: str, cases: np.ndarray) -> Variant:
    """A name of Table S8 lists its switches: no regional trend, no subnational trend, no or one covariate, Tobit."""
    if name == "auto":
        return Variant("shared", tobit=bool((cases == 0).any()))
    words = ["nrt"] if name == "cluster_sep" else name.split("_")
    variant = Variant("none" if "nrt" in words else "shared", "nsubt" not in words, tobit="tobit" in words)
    return replace(variant, covariates="none" if "nc" in words else "one" if "onec" in words else "any")
