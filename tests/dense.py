"""The area-effect structures as dense matrices, straight from their definitions."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components


def adjacency(edges, areas):
    index, matrix = pd.Index(areas), np.zeros((len(areas), len(areas)))
    matrix[index.get_indexer(edges.iloc[:, 0]), index.get_indexer(edges.iloc[:, 1])] = 1
    return np.maximum(matrix, matrix.T)


def span(effects, w):
    if effects == "clayton-kaldor":
        return 1 / np.linalg.eigvalsh(w)[[0, -1]]
    return (-1, 1) if effects == "car" else (0, 1)


def covariance(effects, w, sigma, other=None):
    identity, degree = np.eye(len(w)), w.sum(axis=1)
    laplacian = np.diag(degree) - w
    if effects == "iid":
        return sigma**2 * identity
    if effects == "leroux":
        return sigma**2 * np.linalg.inv(other * laplacian + (1 - other) * identity)
    if effects == "car":
        return sigma**2 * np.linalg.inv(np.diag(np.maximum(degree, 1)) - other * w)
    if effects == "clayton-kaldor":
        return sigma**2 * np.linalg.inv(identity - other * w)
    intrinsic = np.linalg.pinv(laplacian, 1e-10, hermitian=True)
    if effects == "bym":
        return sigma**2 * identity + other**2 * intrinsic
    intrinsic += np.diag(degree == 0)
    component = connected_components(w)[1]
    typical = np.exp(pd.Series(np.log(np.diag(intrinsic))).groupby(component).transform("mean"))
    return sigma**2 * ((1 - other) * identity + other * intrinsic / typical.to_numpy())


def course(kind, times, observed, rho=0.0):
    """The covariance of an effect with SD 1 at these `times`, which count steps from 0.

    A walk is built up from its increments, and then measured from its mean or its line over the
    `observed` times.
    """
    times = np.asarray(times, dtype=float)
    if kind in ("none", "iid", "ar1"):
        return (kind != "none") * (rho if kind == "ar1" else 0.0) ** abs(times[:, None] - times)
    low, high = np.minimum.outer(times, times), np.maximum.outer(times, times)
    if kind == "rw1":
        raw = low
    elif (times % 1 == 0).all():
        increments = np.maximum(times[:, None] - np.arange(times.max()), 0)
        raw = increments @ increments.T
    else:
        raw = low**2 * (3 * high - low) / 6
    basis, seen = np.vander(times, int(kind[-1])), np.isin(times, observed)
    residual = np.eye(len(times)) - basis @ np.linalg.pinv(basis * seen[:, None])
    centred = residual @ raw @ residual.T
    return centred / np.exp(np.log(np.diag(centred)[seen]).mean())


def draws_by_name(fit):
    """Each parameter's draws, shaped (chain, draw), under its name in fit.parameters()."""
    found = {}
    for name, variable in fit.posterior.items():
        dims = variable.dims[2:]
        for place in np.ndindex(variable.shape[2:]):
            labels = ", ".join(
                str(variable[dim].to_numpy()[i]) for dim, i in zip(dims, place, strict=True)
            )
            found[f"{name}[{labels}]" if dims else name] = variable.to_numpy()[(..., *place)]
    return found
