"""Simulation-based calibration (Talts et al. 2018), for the tests and the benchmark.

Each case draws parameters from a proper prior and data from the model as the papers
print it, latent variables and all. If the program is right, the truth's rank among the
posterior draws is uniform. Nothing here uses the package's likelihoods.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, softmax

import sae_stan as sae
from tests import dense
from tests.seeds import generator, salted
from tests.simulated import lattice

AREAS = 8
# A 2 x 3 grid and a separate pair.
EDGES = pd.concat([lattice(2, 3), pd.DataFrame({"from": [6], "to": [7]})])
VARIANCE = (4, 1)
NAMES = np.array(["a", "b", "c"])


def scale(rng, shape, rate):
    return np.sqrt(rate / rng.gamma(shape))


def area_case(rng, effects="iid", link="identity", estimated=False):
    x, beta, n = np.linspace(-1, 1, AREAS), rng.normal(size=2), np.arange(AREAS) + 3
    truth = {"beta[Intercept]": beta[0], "beta[x]": beta[1], "sigma_v": scale(rng, *VARIANCE)}
    adjacency = dense.adjacency(EDGES, range(AREAS))
    if effects == "bym":
        truth["sigma_u"] = scale(rng, *VARIANCE)
    elif effects != "iid":
        truth["lambda" if effects == "leroux" else "rho"] = rng.uniform(
            *dense.span(effects, adjacency)
        )
    covariance = dense.covariance(effects, adjacency, *list(truth.values())[2:])
    theta = rng.multivariate_normal(beta[0] + beta[1] * x, covariance)
    theta = {"identity": np.asarray, "log": np.exp}[link](theta)
    se = np.array([scale(rng, 4, 1) for _ in x]) if estimated else np.linspace(0.1, 0.8, AREAS)
    y = rng.normal(theta, se)
    y[2] = np.nan
    reported = se * np.sqrt(rng.chisquare(n - 1) / (n - 1)) if estimated else se
    model = sae.AreaModel(
        "y ~ x",
        pd.DataFrame({"area": range(AREAS), "x": x, "y": y, "se": reported, "n": n}),
        area="area",
        se="se",
        n="n",
        sampling_variance="estimated" if estimated else "known",
        effects=effects,
        neighbours=None if effects == "iid" else sae.Neighbours.from_edges(EDGES),
        link=link,
        priors=sae.Priors(
            coefficients=1, area_variance=VARIANCE, sampling_variance=(4, 1) if estimated else None
        ),
    )
    return model, truth, {}, {"sampled area": (0, theta[0]), "unsampled area": (2, theta[2])}


def rate_case(rng, kind):
    """`kind` is a likelihood, "inflated" for the beta with its masses, or a transform."""
    x, beta, n = np.linspace(-1, 1, AREAS), rng.normal(size=2), 4 * np.arange(AREAS) + 6
    truth = {"beta[Intercept]": beta[0], "beta[x]": beta[1], "sigma_v": scale(rng, *VARIANCE)}
    eta = rng.normal(beta[0] + beta[1] * x, truth["sigma_v"])
    table, theta = pd.DataFrame({"area": range(AREAS), "x": x, "n": n}), expit(eta)
    options = {"likelihood": "binomial" if kind == "binomial" else "beta", "n": "n"}
    if kind == "binomial":
        y = rng.binomial(n, theta) / n
    elif kind == "beta":
        y = rng.beta(theta * (n - 1), (1 - theta) * (n - 1))
    elif kind == "inflated":
        none, every = (1 - theta) ** n, theta**n
        inside = 1 - none - every
        mean = (theta - every) / inside
        spread = (theta * (1 - theta) / n + theta**2 - every) / inside - mean**2
        phi = 1 / (1 - (1 - spread / (mean * (1 - mean))) * (1 - 0.1 * (1 - inside) / n)) - 1
        ball, y = rng.random(AREAS), rng.beta(mean * phi, (1 - mean) * phi)
        y = np.where(ball < none, 0, np.where(ball < none + every, 1, y))
    else:
        y, options = expit(rng.normal(eta, 2 / np.sqrt(n))), {"transform": "logit", "se": "se"}
        table["se"] = 2 / np.sqrt(n) * y * (1 - y)
    y[2] = np.nan
    is_extreme = (np.minimum(y, 1 - y) < 1e-12).any()
    if kind in ("beta", "inflated") and is_extreme != (kind == "inflated"):
        raise sae.DataError("These data belong to the other program.")
    priors = sae.Priors(coefficients=1, area_variance=VARIANCE)
    model = sae.AreaModel("y ~ x", table.assign(y=y), area="area", priors=priors, **options)
    return model, truth, {}, {"sampled area": (0, theta[0]), "unsampled area": (2, theta[2])}


def noisy_case(rng):
    """Under its flat prior, the true covariate is normal about the observed one."""
    x, beta, x_se = np.linspace(-1, 1, AREAS), rng.normal(size=2), np.linspace(0.9, 0.1, AREAS)
    truth = {"beta[Intercept]": beta[0], "beta[x]": beta[1], "sigma_v": scale(rng, *VARIANCE)}
    theta = rng.normal(beta[0] + beta[1] * rng.normal(x, x_se), truth["sigma_v"])
    table = pd.DataFrame({"area": range(AREAS), "x": x, "x_se": x_se, "se": 0.3})
    table["y"] = np.where(table["area"] == 2, np.nan, rng.normal(theta, 0.3))
    options = {"se": "se", "covariate_se": {"x": "x_se"}}
    priors = sae.Priors(coefficients=1, area_variance=VARIANCE)
    model = sae.AreaModel("y ~ x", table, area="area", priors=priors, **options)
    return model, truth, {}, {"sampled area": (0, theta[0]), "unsampled area": (2, theta[2])}


def time_case(rng, family=sae.AreaModel, temporal="rw1", interaction="ar1", lags=None):
    """Five areas, of which the last is unsampled, in four periods with a gap and a forecast."""
    times, areas = np.array([0, 1, 2, 4, 5]), 5
    table = pd.DataFrame({"area": np.repeat(range(areas), 5), "t": np.tile(times, areas), "n": 20})
    truth = {"beta[Intercept]": rng.normal(), "sigma_v": scale(rng, *VARIANCE)}
    eta = rng.normal(truth["beta[Intercept]"], truth["sigma_v"], (areas, 1))
    for name, kind, series in [("trend", temporal, 1), ("interaction", interaction, areas)]:
        sd, rho = scale(rng, *VARIANCE), 2 * rng.beta(2, 2) - 1
        truth |= {f"sigma_{name}": sd} if kind != "none" else {}
        truth |= {f"rho_{name}": rho} if kind == "ar1" else {}
        covariance = sd**2 * dense.course(kind, times, times[:-1], rho)
        eta = eta + rng.multivariate_normal(np.zeros(5), covariance, series)
    theta = eta.ravel()
    if family is sae.AreaModel:
        by_lag = np.r_[1, lags or [], np.zeros(5)][abs(times[:, None] - times)]
        y = theta + 0.4 * rng.multivariate_normal(np.zeros(5), by_lag, areas).ravel()
        table["se"], options = 0.4, {"se": "se", "sampling_correlation": lags}
    elif family is sae.CountModel:
        theta, options = np.exp(theta), {"exposure": "n", "dispersion": "none"}
        y = rng.poisson(20 * theta)
    else:
        theta, options = expit(theta), {"trials": "n"}
        y = rng.binomial(20, theta)
    table["y"] = np.where((table["area"] == 4) | (table["t"] == 5), np.nan, y)
    options |= {"time": "t", "temporal": temporal, "interaction": interaction}
    priors = sae.Priors(coefficients=1, area_variance=VARIANCE, group_variance=VARIANCE)
    model = family("y ~ 1", table, area="area", priors=priors, **options)
    places = {"sampled area": (0, 2), "forecast": (0, 5), "unsampled area": (4, 1)}
    theta = pd.Series(theta, pd.MultiIndex.from_frame(table[["area", "t"]]))
    return model, truth, {}, {k: (f"{a} / {t}", theta[a, t]) for k, (a, t) in places.items()}


def _people(rng):
    """A population in which the last area and a third of the others' people are unsampled."""
    people = pd.DataFrame(
        {"area": np.repeat(range(AREAS), 24), "x": np.tile([-1, 0, 1], AREAS * 8)}
    )
    beta, sigma_v = rng.normal(size=2), scale(rng, *VARIANCE)
    truth = {"beta[Intercept]": beta[0], "beta[x]": beta[1], "sigma_v": sigma_v}
    fixed, v = (
        beta[0] + beta[1] * people["x"].to_numpy(),
        rng.normal(0, sigma_v, AREAS)[people["area"]],
    )
    return people, truth, fixed, v, (people["area"] * 3 + people["x"] + 1).to_numpy()


def _unit_case(family, people, truth, priors, formula="y ~ x", **options):
    sample = people[(people["area"] < AREAS - 1) & (np.arange(len(people)) % 24 < 16)]
    priors = sae.Priors(coefficients=1, area_variance=VARIANCE, **priors)
    means = people.groupby("area")["y"].mean()
    model = family(formula, sample, area="area", priors=priors, **options)
    areas = {"sampled area": (0, means[0]), "unsampled area": (AREAS - 1, means[AREAS - 1])}
    return model, truth, {"population": people}, areas


def count_case(rng, dispersion, noise="none", inflated=None):
    people, truth, fixed, v, cell = _people(rng)
    mu, priors = np.exp(fixed + v), {}
    if noise == "cell":
        priors["unit_variance"], truth["sigma"] = VARIANCE, scale(rng, *VARIANCE)
        mu = mu * np.exp(rng.normal(0, truth["sigma"], 3 * AREAS))[cell]
    if dispersion != "none":
        priors["dispersion"] = 0.7
        alpha = truth["alpha"] = (0.7 * rng.standard_t(3)) ** 2
        kappa = truth["kappa"] = stats.truncnorm(-3, np.inf, 0.5, 0.5).rvs(random_state=rng)
        mu = rng.gamma(mu ** (1 - kappa) / alpha, alpha * mu**kappa)
        if dispersion == "cell":
            mu = pd.Series(mu).groupby(cell).transform("first")
    people["y"] = rng.poisson(mu)
    if inflated:
        shares = rng.dirichlet(np.ones(len(inflated) + 1))
        truth |= {
            f"inflation[{value}]": share for value, share in zip(inflated, shares, strict=False)
        }
        spike = rng.choice([*inflated, -1], len(people), p=shares)
        people["y"] = np.where(spike < 0, people["y"], spike)
    options = {"dispersion": dispersion, "noise": noise, "inflated": inflated}
    return _unit_case(sae.CountModel, people, truth, priors, **options)


def binary_case(rng, link, noise="none"):
    people, truth, fixed, v, cell = _people(rng)
    errors, priors = 0, {}
    if noise != "none":
        priors["unit_variance"], truth["sigma"] = (4, 3), scale(rng, 4, 3)
        errors = (rng.logistic if link == "logit" else rng.normal)(0, truth["sigma"], len(people))
    if noise == "cell":
        errors = errors[cell]
    if noise == "individual":
        # The prior of the area variance is stated on the marginal scale.
        v, truth["sigma_v"] = (x * np.hypot(1, truth["sigma"]) for x in (v, truth["sigma_v"]))
    people["y"] = rng.binomial(1, (expit if link == "logit" else ndtr)(fixed + v + errors))
    return _unit_case(sae.BinaryModel, people, truth, priors, link=link, noise=noise)


def nested_case(rng, effects="iid"):
    people, truth, fixed, v, _ = _people(rng)
    truth["sigma"], graph = scale(rng, 4, 3), None
    if effects == "leroux":
        truth["lambda"], graph = rng.uniform(), sae.Neighbours.from_edges(EDGES)
        adjacency = dense.adjacency(EDGES, range(AREAS))
        covariance = dense.covariance(effects, adjacency, truth["sigma_v"], truth["lambda"])
        v = rng.multivariate_normal(np.zeros(AREAS), covariance)[people["area"]]
    people["y"] = rng.normal(fixed + v, truth["sigma"])
    priors, options = {"unit_variance": (4, 3)}, {"effects": effects, "neighbours": graph}
    return _unit_case(sae.NestedErrorModel, people, truth, priors, **options)


def two_part_case(rng):
    people, truth, fixed, v, _ = _people(rng)
    _, first, log_odds, effects, _ = _people(rng)
    truth |= {f"positive_{name}": value for name, value in first.items()}
    truth["sigma"] = scale(rng, *VARIANCE)
    is_positive = rng.binomial(1, expit(log_odds + effects))
    people["y"] = is_positive * np.exp(rng.normal(fixed + v, truth["sigma"]))
    options = {"zeros": True, "transform": "log"}
    model, *rest = _unit_case(
        sae.NestedErrorModel, people, truth, {"unit_variance": VARIANCE}, **options
    )
    # The first part's default prior is centred on the data, so no truth can be drawn from it.
    flags = people.assign(y=is_positive)
    model._parts.presence = _unit_case(sae.BinaryModel, flags, {}, {})[0]
    return model, *rest


def grouped_case(rng, family):
    """Villages within areas, a grouping that crosses them, and a slope by area."""
    people, truth, fixed, v, _ = _people(rng)
    place = np.arange(len(people))
    people["village"], people["job"] = place // 8, place % 4
    eta, options, priors = fixed + v, {}, {"group_variance": VARIANCE}
    for name, level in {"village": "village", "job": "job", "x|area": "area"}.items():
        sd = truth[f"sd[{name}]"] = scale(rng, *VARIANCE)
        effect = rng.normal(0, sd, people[level].nunique())[people[level]]
        eta = eta + (effect * people["x"] if "|" in name else effect)
    if family is sae.BinaryModel:
        people["y"] = rng.binomial(1, expit(eta))
    elif family is sae.CountModel:
        people["y"], options["dispersion"] = rng.poisson(np.exp(eta)), "none"
    else:
        priors["unit_variance"], truth["sigma"] = (4, 3), scale(rng, 4, 3)
        people["y"] = rng.normal(eta, truth["sigma"])
    formula = "y ~ x + (1 | village) + (1 | job) + (0 + x | area)"
    return _unit_case(family, people, truth, priors, formula, **options)


def _concentration(rng):
    return 1 / rng.beta(3, 12) - 1


def class_case(rng, kind, stages=(), household="home"):
    """The `stages` are "village", or "part" and "village"."""
    homes = pd.DataFrame({"area": np.repeat(range(AREAS), 9), "home": np.tile(range(9), AREAS)})
    homes["x"], homes["size"] = homes["home"] % 3 - 1, 2 + homes["home"] % 4
    ward, truth = homes["area"].to_numpy(), {"tau": _concentration(rng)}
    homes["village"], homes["part"] = homes["home"] // 2, homes["home"] // 4
    clusters = {name: ward * 9 + homes[name].to_numpy() for name in stages}
    if kind == "multinomial":
        beta, sigma, slope = (
            rng.normal(size=(2, 2)),
            [scale(rng, *VARIANCE) for _ in "bc"],
            rng.normal(),
        )
        v = rng.normal(0, sigma, (AREAS, 2))
        v[:, 1] += slope * v[:, 0]
        logs = beta[0] + np.outer(homes["x"], beta[1]) + v[ward]
        for name, cluster in clusters.items():
            sd, own_slope = [scale(rng, *VARIANCE) for _ in "bc"], rng.normal()
            u = rng.normal(0, sd, (len(homes), 2))
            u[:, 1] += own_slope * u[:, 0]
            logs += u[cluster]
            truth |= {f"sd[{name}, b]": sd[0], f"sd[{name}, c]": sd[1]}
            truth[f"cluster_slope[{name}, c on b]"] = own_slope
        shares = softmax(np.column_stack([0 * ward, logs]), axis=1)
        truth |= {"beta[b, x]": beta[1, 0], "beta[c, Intercept]": beta[0, 1]}
        truth |= {"sigma_v[c]": sigma[1], "slope[c on b]": slope}
    else:
        psi = np.sort(rng.dirichlet(np.ones(3)))[::-1]
        truth |= {"psi[a]": psi[0], "psi[c]": psi[2]}
        if kind == "heterogeneous":
            truth["eta"] = _concentration(rng)
        shares = rng.dirichlet(psi * truth.get("eta", truth["tau"]), AREAS)[ward]
        for name, cluster in clusters.items():
            smallest = household is None and name == stages[-1]
            kappa = truth.setdefault("tau" if smallest else f"kappa[{name}]", _concentration(rng))
            _, first, local = np.unique(cluster, return_index=True, return_inverse=True)
            shares = np.array([rng.dirichlet(kappa * row + 1e-30) for row in shares[first]])[local]
    if kind != "homogeneous" and household:
        shares = np.array([rng.dirichlet(truth["tau"] * row + 1e-30) for row in shares])
    counts = rng.multinomial(homes["size"], shares)
    sampled = np.flatnonzero((ward < AREAS - 1) & (homes["home"] < 6))
    home, answer = np.divmod(np.repeat(np.arange(3 * len(sampled)), counts[sampled].ravel()), 3)
    sample = homes.iloc[sampled[home]].assign(y=NAMES[answer])
    design = {"area": "area", "household": None if kind == "homogeneous" else household}
    design |= {"psu": list(stages), "strata": "area"} if stages else {}
    if kind == "multinomial":
        totals = counts[sampled].sum(axis=0)
        if not totals[0] > totals[1] > totals[2] > 0:
            raise sae.DataError("The prior is stated for this order of the classes.")
        priors = sae.Priors(
            coefficients=1,
            area_variance=VARIANCE,
            group_variance=VARIANCE if stages else None,
            concentration=(3, 12),
        )
        model = sae.MultinomialModel("y ~ x", sample, priors=priors, **design)
    else:
        priors = sae.Priors(concentration=(3, 12))
        model = sae.DirichletModel("y", sample, order=list(NAMES), priors=priors, **design)
    share = np.bincount(ward, counts[:, 0]) / np.bincount(ward, homes["size"])
    areas = {"sampled area": (0, share[0]), "unsampled area": (AREAS - 1, share[-1])}
    return model, truth, {"population": homes, "size": "size"}, areas


# One case for each Stan program, under its name.
PROGRAMS = {
    "fay_herriot": area_case,
    "spatial_fay_herriot": partial(area_case, effects="leroux"),
    "you_chapman": partial(area_case, estimated=True),
    "area_beta": partial(rate_case, kind="beta"),
    "area_beta_inflated": partial(rate_case, kind="inflated"),
    "ybarra_lohr": noisy_case,
    "rao_yu": time_case,
    "rao_yu_correlated": partial(time_case, temporal="none", lags=[0.4, 0.2]),
    "count_poisson": partial(count_case, dispersion="none"),
    "count_cell_gamma": partial(count_case, dispersion="cell"),
    "count_person_gamma": partial(count_case, dispersion="power"),
    "count_inflated": partial(count_case, dispersion="power", inflated=[0, 3]),
    "binary": partial(binary_case, link="probit"),
    "binary_cell_noise": partial(binary_case, link="logit", noise="cell"),
    "binary_person_noise": partial(binary_case, link="logit", noise="individual"),
    "nested_error": nested_case,
    "nested_error_effects": partial(nested_case, effects="leroux"),
    "dirichlet_homogeneous": partial(class_case, kind="homogeneous"),
    "dirichlet_heterogeneous": partial(class_case, kind="heterogeneous"),
    "multinomial": partial(class_case, kind="multinomial"),
    "dirichlet_clusters": partial(class_case, kind="heterogeneous", stages=["village"]),
    "multinomial_clusters": partial(class_case, kind="multinomial", stages=["village"]),
}
GROUPED = {
    "binary, nested and crossed": partial(grouped_case, family=sae.BinaryModel),
    "count, nested and crossed": partial(grouped_case, family=sae.CountModel),
    "nested error, nested and crossed": partial(grouped_case, family=sae.NestedErrorModel),
}
TWO_PARTS = {"two parts": two_part_case}
VARIANTS = {
    **{name: partial(area_case, effects=name) for name in ("car", "clayton-kaldor", "bym", "bym2")},
    "log link": partial(area_case, link="log"),
    "rates, binomial": partial(rate_case, kind="binomial"),
    "rates, logit transform": partial(rate_case, kind="logit"),
    "time, iid courses": partial(time_case, temporal="iid", interaction="iid"),
    "time, count": partial(time_case, family=sae.CountModel),
    "time, binary": partial(time_case, family=sae.BinaryModel, temporal="ar1", interaction="rw1"),
    "count, cell noise": partial(count_case, dispersion="none", noise="cell"),
    "probit, cell noise": partial(binary_case, link="probit", noise="cell"),
    "multinomial, two stages": partial(class_case, kind="multinomial", stages=["part", "village"]),
    "dirichlet, two stages": partial(class_case, kind="heterogeneous", stages=["part", "village"]),
    "dirichlet, clusters alone": partial(
        class_case, kind="heterogeneous", stages=["village"], household=None
    ),
    **GROUPED,
}


def draw_case(case, rng):
    """Data that the model refuses are drawn again. Choosing on the data leaves ranks uniform."""
    for _ in range(1000):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sae.DataWarning)
                return case(rng)
        except sae.DataError:
            continue
    raise AssertionError("The model refuses all simulated data.")


def ranks(case, replicate, draws=300):
    """The truth's place among the draws, from 0 to 1, for each parameter and two area means."""
    rng = generator(2018, replicate)
    model, truth, population, areas = draw_case(case, rng)
    with warnings.catch_warnings():
        # Data from the prior are often extreme enough to set off a guard.
        warnings.simplefilter("ignore", sae.DataWarning)
        warnings.simplefilter("ignore", sae.ConvergenceWarning)
        fit = model.fit(
            seed=salted(replicate), chains=1, draws=draws, engine="embedded", progress=False
        )
        drawn, means = dense.draws_by_name(fit), fit.area_draws(**population)
    for name, (area, value) in areas.items():
        drawn[name], truth[name] = means.sel(area=area).to_numpy().reshape(draws, -1)[:, 0], value

    def place(values, value):
        ties = np.isclose(values, value, rtol=1e-9, atol=0)
        return (((values < value) & ~ties).sum() + rng.random() * (ties.sum() + 1)) / (
            values.size + 1
        )

    return {name: place(drawn[name], value) for name, value in truth.items()}


def uniformity(table):
    """The least Kolmogorov-Smirnov p-value, for bias or for width, times the number of tests."""
    views = [view for _, u in table.items() for view in (u, 2 * (u - 0.5).abs())]
    return min(1, len(views) * min(stats.kstest(view, "uniform").pvalue for view in views))
