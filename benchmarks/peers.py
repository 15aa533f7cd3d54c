"""sae-stan beside its peers: python -m benchmarks.peers [MODEL ...]

Needs the `jags` command, and pymc and nutpie. All get the same data, priors and cores.
The clock covers building, compiling, warm-up and sampling, and not importing Python
packages. ESS is the least bulk ESS over the parameters and the areas' levels.
"""

import importlib
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import sae_stan as sae
from benchmarks import peer_runs
from benchmarks.common import in_fresh_process, peak_gigabytes
from benchmarks.peer_runs import Data
from tests import dense

Setup = tuple[Callable[[], Any], Data, Data, list[str]]  # our model, their data, a start, names
LIMIT = 120
JOINT = {"jags": "glm module", "stan": "dense metric", "pymc": "low-rank metric"}
# Warm-up and draws for each of a peer's chains: long where it is quick, so that its fixed
# costs do not count against it, and otherwise what a few minutes allow.
LENGTHS = {
    "count": {"jags": (50, 200), "stan": (300, 1000), "pymc": (400, 2000)},
    "binary": {"jags": (500, 5000), "stan": (300, 1000), "pymc": (500, 4000)},
    "fay-herriot": {"jags": (1000, 20_000), "stan": (1000, 4000), "pymc": (1000, 4000)},
    "leroux": {"jags": (500, 4000), "stan": (1000, 4000), "pymc": (1000, 4000)},
    "dirichlet": {"jags": (300, 2000), "stan": (500, 2000), "pymc": (500, 2000)},
}


def unit_level(name: str) -> Setup:
    count = name == "count"
    survey = sae.case_studies.data("gp-visits" if count else "overweight")["survey"]
    response, factors = (
        ("visits", ["stratum", "sex", "age"]) if count else ("overweight", ["sex", "age"])
    )
    grouped = survey.groupby(["region", *factors])[response]
    cells = grouped.agg(["size", "sum"]).reset_index()
    x = pd.get_dummies(cells[factors], drop_first=True, dtype=float).to_numpy()
    data = {
        "N": len(survey),
        "C": len(cells),
        "M": 22,
        "K": x.shape[1],
        "X": x - np.average(x, 0, cells["size"]),
    }
    data |= {"y": survey[response].to_numpy(), "cell": grouped.ngroup().to_numpy() + 1}
    data |= {
        "area": cells["region"].factorize()[0] + 1,
        "n": cells["size"].to_numpy(),
        "total": cells["sum"].to_numpy(),
    }
    start: Data = {"sigma_v": 0.2, "beta": np.zeros(x.shape[1])}
    if count:
        start |= {"root": 1.1, "kappa": 0.5, "level": np.full(22, 1.3), "nu": (data["y"] + 4) / 2}
    family = sae.CountModel if count else sae.BinaryModel
    priors = sae.Priors(coefficients=5, area_sd=1, dispersion=1 if count else None)
    names = ["sigma_v", "beta", "level", *(["alpha", "kappa"] if count else [])]
    return (
        lambda: family(f"{response} ~ {' + '.join(factors)}", survey, area="region", priors=priors),
        data,
        start,
        names,
    )


def area_level(name: str) -> Setup:
    options: Data = {"priors": sae.Priors(coefficients=5, area_variance=(1e-4, 1e-4))}
    if name == "leroux":
        table = sae.case_studies.data("north-carolina")["counties"].sort_values("fips")
        table = table.rename(columns={"fips": "area", "rate": "y"})
        graph, terms, x = sae.datasets.north_carolina_neighbours(), "nonwhite", table[["nonwhite"]]
        w, options = (
            dense.adjacency(graph.edges, table["area"]),
            options | {"effects": name, "neighbours": graph},
        )
    else:
        table = sae.datasets.milk().rename(
            columns={"small_area": "area", "direct_est": "y", "std_error": "se"}
        )
        terms, x = "C(major_area)", pd.get_dummies(table["major_area"], drop_first=True)
        w = np.zeros((43, 43))
    values, vectors = np.linalg.eigh(np.diag(w.sum(axis=1)) - w)
    ends = np.argwhere(np.triu(w)).T + 1
    data = {
        "M": len(w),
        "K": x.shape[1],
        "X": x.to_numpy(dtype=float),
        "y": table["y"].to_numpy(),
        "s": table["se"].to_numpy(),
    }
    data |= {
        "values": values.clip(0),
        "vectors": vectors,
        "E": ends.shape[1],
        "from": ends[0],
        "to": ends[1],
    }
    names = ["sigma_v", "beta", "level", *(["lambda"] if name == "leroux" else [])]
    return (
        lambda: sae.AreaModel(f"y ~ {terms}", table, area="area", se="se", **options),
        data,
        {"precision": 5},
        names,
    )


def dirichlet(name: str) -> Setup:
    from sae_stan.case_studies.simulate_nepal import terai

    survey = terai(wards=500)["survey"]
    table = pd.crosstab([survey["ward"], survey["household"]], survey["health"])
    counts, ward = table.to_numpy(), table.index.codes[0].astype(int) + 1
    rest = counts[:, 1:].sum(axis=1)
    data = {"H": len(counts), "M": 101, "counts": counts, "ward": ward, "size": counts.sum(axis=1)}
    data |= {
        "R": int((rest > 0).sum()),
        "rest": rest[rest > 0],
        "rest_ward": ward[rest > 0],
        "second": counts[rest > 0, 1],
    }
    start = {"rho": 0.25, "rho_eta": 0.1, "first": 0.55, "middle": 0.9}
    return (
        lambda: sae.DirichletModel("health", survey, area="ward", household="household"),
        data,
        start,
        ["tau", "eta", "psi", "level"],
    )


SETUPS = {
    "count": unit_level,
    "binary": unit_level,
    "fay-herriot": area_level,
    "leroux": area_level,
    "dirichlet": dirichlet,
}


def ours(build: Callable[[], Any], names: list[str]) -> dict[str, np.ndarray]:
    fit = build().fit(seed=1, progress=False)
    found = {str(name): values.to_numpy() for name, values in fit.posterior.items()}
    if "beta" in found:
        found["beta"] = found["beta"][..., 1:]
    found["level"] = found["mu"][..., 0] if "mu" in found else found["v"]
    return {name: found[name] for name in names}


def measure(model: str, who: str, setting: str) -> dict[str, Any]:
    build, data, start, names = SETUPS[model](model)
    for package in {
        "sae-stan": ["stanli", "scipy.optimize"],
        "stan": ["stanli"],
        "pymc": ["pymc", "nutpie"],
    }.get(who, []):
        importlib.import_module(package)
    build()
    began = time.perf_counter()
    if who == "sae-stan":
        draws, sampling = ours(build, names), None
    else:
        usable = {k: v for k, v in data.items() if np.size(v) or who != "jags"}
        arguments = (model, usable, start, names, *LENGTHS[model][who], setting == "joint")
        draws, sampling = getattr(peer_runs, who)(*arguments)
    seconds = time.perf_counter() - began
    series = {k: np.moveaxis(x.reshape(*x.shape[:2], -1), 2, 0) for k, x in draws.items()}
    compared = np.concatenate([x for name, x in series.items() if name != "level"])
    return {
        "seconds": seconds,
        "sampling": sampling or seconds,
        "ess": min(float(array_stats.ess(x).min()) for x in series.values()),
        "means": compared.mean(axis=(1, 2)).tolist(),
        "errors": array_stats.mcse(compared).tolist(),
        "peak_gb": peak_gigabytes(),
    }


def rate(run: dict[str, Any]) -> float:
    return run["ess"] / run["seconds"]


def peer_run(model: str, who: str, setting: str) -> dict[str, Any]:
    run = in_fresh_process("benchmarks.peers", model, who, setting, limit=LIMIT)
    if "unfinished_after" in run:
        run |= {"seconds": LIMIT, "ess": peer_runs.CHAINS * LENGTHS[model][who][1]}
    return run | {"name": who + (f", {JOINT[who]}" if setting == "joint" else "")}


def figures(run: dict[str, Any], our: dict[str, Any]) -> list[str]:
    lead, memory = rate(our) / rate(run), f"{run['peak_gb']:.2f}"
    if "unfinished_after" in run:
        return [f"over {LIMIT}", "", f"under {rate(run):.2g}", f"over {lead:,.0f}", "", memory, ""]
    measured = [f"{run['seconds']:.1f}", f"{run['ess']:,.0f}", f"{rate(run):,.1f}"]
    if run is our:
        return [*measured, "", "", memory, ""]
    difference = np.abs(np.subtract(run["means"], our["means"]))
    gap = np.max(difference / np.hypot(run["errors"], our["errors"]))
    leads = [f"{lead:,.1f}", f"{lead * run['sampling'] / run['seconds']:,.1f}"]
    return [*measured, *leads, memory, f"{gap:.1f}" + (" DISAGREES" if gap > 4.5 else "")]


def main(models: list[str]) -> None:
    print(
        "| Model | Software | Seconds | Least ESS | ESS/s | Our lead | Lead, their set-up free | "
        "Peak GB | Largest gap (MCSEs) |"
    )
    print("|---" * 9 + "|")
    for model in models:
        our = in_fresh_process("benchmarks.peers", model, "sae-stan", "default")
        print("|", " | ".join([model, "sae-stan", *figures(our, our)]), "|")
        for who in LENGTHS[model]:
            # JAGS's glm module has no sampler for the other models.
            has_joint = who != "jags" or model in ("binary", "fay-herriot", "leroux")
            for setting in ["default", "joint"] if has_joint else ["default"]:
                run = peer_run(model, who, setting)
                print("|", " | ".join([model, run["name"], *figures(run, our)]), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main(sys.argv[1:] or list(SETUPS))
