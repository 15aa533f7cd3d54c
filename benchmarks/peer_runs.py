"""Running one model in JAGS, in a plainly written Stan program, or in PyMC with nutpie.

Each runner gives draws shaped (chain, draw, ...), and the seconds spent after warm-up.
`joint` turns on the peer's way of moving correlated parameters together: JAGS's glm module,
Stan's dense metric, or nutpie's low-rank one.
"""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MODELS = Path(__file__).with_name("peer_models")
CHAINS = 2  # one a core, which is the quickest for a peer
Data = dict[str, Any]
Run = tuple[dict[str, np.ndarray], float]


def _r_dump(data: Data) -> str:
    lines = []
    for name, value in data.items():
        array = np.asarray(value)
        text = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
        lines.append(
            f'"{name}" <- '
            + (f"structure({text}, .Dim = c{array.shape})" if array.ndim == 2 else text)
        )
    return "\n".join(lines) + "\n"


def jags(
    model: str, data: Data, start: Data, names: list[str], warmup: int, draws: int, joint: bool
) -> Run:
    modules = ["glm"] * joint + ["mix"] * (model == "dirichlet")
    with tempfile.TemporaryDirectory() as name:
        folder, processes = Path(name), []
        (folder / "data.R").write_text(_r_dump(data))
        for chain in range(CHAINS):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain + 1}\n'
            (folder / f"start{chain}.R").write_text(_r_dump(start) + seed)
            script = [f"load {module}" for module in modules]
            script += [f'model in "{MODELS / model}.bug"', 'data in "data.R"', "compile"]
            script += [f'parameters in "start{chain}.R"', "initialize", f"adapt {warmup}"]
            script += [f'parameters to "adapted{chain}.R"']  # its time marks the end of warm-up
            script += [
                *(f"monitor {n}" for n in names),
                f"update {draws}",
                f"coda *, stem(c{chain})",
            ]
            (folder / f"run{chain}").write_text("\n".join(script) + "\n")
            quiet: Data = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
            processes.append(subprocess.Popen(["jags", f"run{chain}"], cwd=folder, **quiet))
        if {process.wait() for process in processes} != {0}:
            raise RuntimeError(f"JAGS failed on {model}")
        seconds = time.time() - max(path.stat().st_mtime for path in folder.glob("adapted*"))
        index = [line.split()[0].split("[")[0] for line in (folder / "c0index.txt").open()]
        files = (folder / f"c{chain}chain1.txt" for chain in range(CHAINS))
        values = np.array([pd.read_csv(f, sep=r"\s+", header=None)[1] for f in files])
    values = values.reshape(CHAINS, len(index), draws).swapaxes(1, 2)
    return {n: values[..., np.array(index) == n] for n in names}, seconds


def stan(
    model: str, data: Data, start: Data, names: list[str], warmup: int, draws: int, joint: bool
) -> Run:
    import stanli

    program = {"count": "unit", "binary": "unit", "dirichlet": "dirichlet"}.get(model, "area")
    built = stanli.Model(
        stan_file=MODELS / f"{program}.stan", data=data | {"is_count": int(model == "count")}
    )
    began = time.perf_counter()
    options = {"warmup": warmup, "samples": draws, "save_warmup": True, "refresh": 0}
    options["metric"] = "dense_e" if joint else "diag_e"
    if program == "unit":
        # From the mode, with a metric near its scale, or early warm-up takes most of the run.
        variances = np.full(built.n_unconstrained, 1e-3)
        options |= {
            "inits": built.optimize(init_radius=0).unconstrained,
            "inv_metric": np.diag(variances) if joint else variances,
        }
    fit = built.sample(chains=CHAINS, seed=1, **options)
    steps = fit["n_leapfrog__"].reshape(CHAINS, -1)
    seconds = (time.perf_counter() - began) * steps[:, warmup:].sum() / steps.sum()
    return {name: fit.draws(name)[:, warmup:] for name in names}, seconds


def _pymc_model(model: str, data: Data) -> Any:
    import pymc as pm

    with pm.Model() as built:
        if model == "dirichlet":
            psi = pm.Dirichlet("psi", np.ones(3))
            tau, eta = (pm.Deterministic(n, 1 / pm.Uniform(f"rho_{n}") - 1) for n in ("tau", "eta"))
            mu = pm.Dirichlet("mu", psi * eta, shape=(data["M"], 3))
            pm.Deterministic("level", mu[:, 0])
            pm.DirichletMultinomial(
                "y", data["size"], tau * mu[data["ward"] - 1], observed=data["counts"]
            )
            return built
        intercept, beta = pm.Normal("intercept", 0, 5), pm.Normal("beta", 0, 5, shape=data["K"])
        if model in ("fay-herriot", "leroux"):
            sigma_v = pm.Deterministic(
                "sigma_v", pm.InverseGamma("variance", 1e-4, 1e-4, initval=0.1) ** 0.5
            )
            z = pm.Normal("z", shape=data["M"])
            if model == "leroux":
                z = data["vectors"] @ (
                    z * (1 + pm.Uniform("lambda") * (data["values"] - 1)) ** -0.5
                )
            level = pm.Deterministic("level", intercept + data["X"] @ beta + sigma_v * z)
            pm.Normal("y", level, data["s"], observed=data["y"])
            return built
        level = pm.Normal(
            "level", intercept, pm.HalfStudentT("sigma_v", nu=3, sigma=1), shape=data["M"]
        )
        eta = data["X"] @ beta + level[data["area"] - 1]
        if model == "binary":
            pm.Binomial("y", data["n"], logit_p=eta, observed=data["total"])
            return built
        alpha = pm.Deterministic("alpha", pm.HalfStudentT("root", nu=3, sigma=1) ** 2)
        kappa = pm.TruncatedNormal("kappa", 0.5, 0.5, lower=-1)
        (cell, y), repeats = np.unique([data["cell"] - 1, data["y"]], axis=1, return_counts=True)
        shape = pm.math.exp((1 - kappa) * eta) / alpha
        law = pm.NegativeBinomial.dist(mu=pm.math.exp(eta)[cell], alpha=shape[cell])
        pm.Potential("y", (repeats * pm.logp(law, y)).sum())
    return built


def pymc(
    model: str, data: Data, start: Data, names: list[str], warmup: int, draws: int, joint: bool
) -> Run:
    import nutpie

    compiled = nutpie.compile_pymc_model(_pymc_model(model, data))
    began = time.perf_counter()
    options = {"adaptation": "low_rank" if joint else "diag", "progress_bar": False}
    trace = nutpie.sample(compiled, chains=CHAINS, tune=warmup, draws=draws, seed=1, **options)
    after, before = (
        float(trace[g]["n_steps"].sum()) for g in ("sample_stats", "warmup_sample_stats")
    )
    seconds = (time.perf_counter() - began) * after / (after + before)
    return {name: trace["posterior"][name].to_numpy() for name in names}, seconds
