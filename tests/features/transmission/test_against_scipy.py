"""The paper's equations with their corrections, written out again per day and in people, and solved by SciPy.

Nothing here comes from the product but the first state. Every figure is from the paper's tables.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

from support.scenario import PATCHES, inputs_of, path_of

YEAR, MU, DEFICIENT = 365.25, 1 / (72 * 365.25), 0.05
PLAN = [
    {"start": 2001, "end": 2001, "nets": 0.7},
    {"start": 2001, "spraying": 0.4, "village_workers": 0.5},
    {"start": 2002, "primaquine": True},
]


def routes(density, year):
    workers = 0.5 * 0.6 * (year >= 1)
    rdt, microscopy = (norm.sf(np.log(limit), np.log(density), 1.3) for limit in (200, 100))
    return np.array([[(1 - workers) * 0.75 * 0.1], [workers * rdt], [(1 - workers) * 0.25 * microscopy]])


def falciparum(y, force, tau, cure):
    (s, n, a, c, sev), t, (r, h) = y[:5], y[5:8], y[8:]
    rn, failed = np.log(5158 / 5) / (130 * np.log(25)), 0.05 * t.sum(axis=0) / 3
    clinical, deaths = force * (0.9 * s + 0.1 * (n + a + r + h)), (0.2 * 0.7 / 10 + 0.8 * 0.22 / 6) * sev
    treated = tau * clinical - t / 3
    treated[2] += 0.75 * 0.27 * failed
    change = [
        MU * y.sum(axis=0) - force * s + r / YEAR + deaths,
        force * (0.01 * s + 0.45 * (r + h) - 0.55 * n) + a / 130 - (rn + cure) * n,
        force * (0.09 * s + 0.45 * (n + r + h) - 0.1 * a) + 0.97 * c / 10 - (1 / 130 + cure) * a + 0.25 * failed,
        (1 - tau.sum()) * clinical + 0.2 * 0.3 * sev / 10 - (1 / 10 + cure) * c + 0.75 * 0.73 * failed,
        0.03 * c / 10 - (0.2 / 10 + 0.8 / 6 + cure) * sev,
        *treated,
        rn * n - force * r - r / YEAR + h / 28,
        0.95 * t.sum(axis=0) / 3 + 0.8 * 0.78 * sev / 6 - force * h - h / 28 + cure * (n + a + c + sev),
    ]
    return np.array(change) - MU * y, [clinical, deaths]


def vivax(y, force, tau, cure, relapse, offered):
    (s, n, a, c, sev), (r, latent) = y[:5], y[11:]
    rn, relapses = np.log(750 / 5) / (130 * np.log(25)), relapse * latent / 45
    immune, deaths = force * (r + latent) + relapses, (0.2 * 0.2 / 5 + 0.8 * 0.02 / 6) * sev
    clinical = force * (0.9 * s + 0.1 * (n + a)) + 0.1 * immune
    ended = rn * n + 0.8 * 0.98 * sev / 6 + cure * (n + a + c + sev)
    to_latent, failed, treated = 0.68 * ended, 0, []
    for t, share, given in ((y[5:8], 1 - DEFICIENT, offered), (y[8:11], DEFICIENT, 0.03 * offered)):
        out = t / (14 * given + 3 * (1 - given))
        failing = out.sum(axis=0) * (given * 0.235 + (1 - given) * 0.05)
        to_latent = to_latent + out.sum(axis=0) * (given * 0.765 * 0.13 + (1 - given) * 0.95 * 0.68)
        ended, failed = ended + out.sum(axis=0) - failing, failed + failing
        treated += list(share * tau * clinical - out + np.array([[0], [0], [0.2025]]) * failing)
    change = [
        MU * y.sum(axis=0) - force * s + r / YEAR + latent / 400 + deaths,
        force * (0.01 * s - (0.83 * 0.9 + 0.1) * n) + 0.17 * 0.9 * immune + a / 130 - (rn + cure) * n,
        force * (0.09 * s - 0.1 * a) + 0.747 * (force * n + immune) + 0.97 * c / 20 - (1 / 130 + cure) * a + failed / 4,
        (1 - tau.sum()) * clinical + 0.2 * 0.8 * sev / 5 - (1 / 20 + cure) * c + 0.5475 * failed,
        0.03 * c / 20 - (0.2 / 5 + 0.8 / 6 + cure) * sev,
        *treated,
        ended - to_latent - force * r - r / YEAR,
        to_latent - relapses - force * latent - latent / 400,
    ]
    return np.array(change) - MU * y, [clinical, deaths]


def reference(start, patches, sigma, published):
    """The people at the end of each year, then the year's cases and deaths of Pf and of Pv."""
    people = np.array([patch["population"] for patch in patches])
    mosquitoes = np.array([[patch["mosquitoes"][species] for patch in patches] for species in ("pf", "pv")])
    to_mosquito, latency, incubation = np.array([[0.5, 0.23], [10, 12], [21, 17]])[:, :, None]

    def field(day, flat, year, taus):
        f, v = flat.reshape(27, -1)[:10], flat.reshape(27, -1)[10:23]
        b = (1 - 0.25 * 0.7 * 0.5 ** ((day / YEAR - 1) / 1.5) * (year >= 1)) / 3
        m = mosquitoes * (1 - 0.4 * 0.25 * (year >= 1))
        i = np.array([(3.9 * f[1] + 12.6 * f[2]) / 27 + f[3] + f[4], v[1:5].sum(axis=0)]) / (sigma.T @ people)
        risk = b**2 * to_mosquito * 0.5 * m * i / (b * to_mosquito * (m if published else i) + 1 / 14)
        risk = (
            (risk * (1 / latency) / (1 / latency + 1 / 14))
            @ sigma.T
            * (1 + np.cos(2 * np.pi * (day / YEAR - 6.5 / 12)))
        )
        force = 1 / (1 / np.maximum(risk, 1e-300) + latency + incubation)
        treated_f, treated_v = f[5:8].sum(axis=0) / people, v[5:11].sum(axis=0) / people
        df, counts_f = falciparum(f, force[0], taus[0], 0.95 / 3 * treated_v)
        relapse = 0.25 + 0.1 * (treated_f + f[9] / people)
        dv, counts_v = vivax(v, force[1], taus[1], 0.95 / 3 * treated_f, relapse, 0.95 * (year >= 2))
        return np.concatenate([df, dv, counts_f, counts_v]).ravel()

    ends = [start * people]
    for year in range(4):
        first, span = np.vstack([ends[-1][:23], np.zeros((4, len(people)))]).ravel(), (year * YEAR, (year + 1) * YEAR)
        taus = routes(25_000, year), routes(5000, year)
        solution = solve_ivp(field, span, first, "DOP853", args=(year, taus), rtol=1e-9, atol=1e-9)
        ends.append(solution.y[:, -1].reshape(27, -1))
    return np.array(ends[1:]) / people


@pytest.mark.parametrize("preset", ["published", "calibrated"])
@pytest.mark.parametrize("count", [1, 3], ids=["one patch equals the plain model", "coupled patches"])
def test_an_independent_solve_agrees(preset, count):
    patches = PATCHES[:count]
    values = {"years": [2000, 2003], "interventions": PLAN, "parameters": {"isolation_per_km": 0.05}}
    path = path_of(inputs_of(preset=preset, patches=patches, **values).study)
    lat, lon = np.radians([[patch[axis] for patch in patches] for axis in ("lat", "lon")])
    points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    closeness = 1 / (1 + 0.05 * 6371 * np.arccos(np.minimum(points.T @ points, 1)))
    expected = reference(path.states[0], patches, closeness / closeness.sum(axis=1)[:, None], preset == "published")
    np.testing.assert_allclose(path.states[12::12], expected[:, :23], rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(path.count("cases"), expected[:, [23, 25]], rtol=1e-4)
    np.testing.assert_allclose(path.count("deaths"), expected[:, [24, 26]], rtol=1e-4)
