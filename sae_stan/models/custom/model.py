"""A model whose Stan program the user wrote."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import Variables, dataset, rows_by_draw
from ..._types import Array, PathLike
from ...checking.observations import GivenLikelihood, Observations
from ...data.columns import Table
from ...data.labels import Labels
from ...engines.base import Problem, StanFailure
from ...engines.programs import Program
from ...errors import DataError, alarm
from ...estimation.area_means import check_areas, weighted_means
from ...estimation.draws import GroupDraws
from ...estimation.request import Request
from ...fitting.model import STANDARDISED, StanModel
from .inputs import check_order, check_program, explained, plain_data, program_of, table_of_areas

_UNASSIGNED = -(2**31)  # Stan's first value of an integer


class CustomModel(StanModel):
    """A Stan program of your own, whose fit gives estimates as that of any other model does.

    Parameters
    ----------
    program : path or str
        This is a ``.stan`` file, or the text of one. An ``#include`` is sought beside the file,
        and then in ``stan_models``, as ``#include functions/priors.stan`` is.
    data : dict
        It has an entry for each variable of the program's data block, as cmdstanpy takes them.
    quantity : str
        This names the vector that holds each area's mean or rate, on the scale to be published.
        It may be a parameter, a transformed parameter or a generated quantity.
    areas : pandas.Series
        These are the areas' labels, in the order of ``quantity``. The name of the Series becomes
        that of the table's column.
    log_lik : str
        This names the vector of each observation's log likelihood, which ``fit.loo()`` needs. By
        default it is ``log_lik``, if the program has that.
    """

    has_likelihood = False
    unchecked = (
        "the Stan program is a custom one, so nothing tested whether it fits its data or keeps "
        "its estimates to their possible range",
    )
    firmer_prior = "Write the effects in non-centred form, or give their SDs a firmer prior."

    def __init__(
        self,
        program: PathLike,
        data: Mapping[str, Any],
        *,
        quantity: str = "theta",
        areas: Any,
        log_lik: str | None = None,
    ) -> None:
        self._program, table = program_of(program), table_of_areas(areas)
        if not isinstance(quantity, str) or not isinstance(log_lik, str | None):
            raise DataError("quantity= and log_lik= name variables of the program, by text.")
        self._data, self._quantity, self._log_lik = (
            plain_data(data, self._program),
            quantity,
            log_lik,
        )
        check_order(data, areas)
        given = [areas, *data.values()]
        table.attrs["simulated"] = any(getattr(x, "attrs", {}).get("simulated") for x in given)
        with self._building(
            table,
            "list of areas",
            name=self._program.name,
            source=self._program.source,
            stan_data=self._data,
            quantity=quantity,
            log_lik=log_lik,
            area=table.columns[0],
        ):
            self._areas = Labels(pd.Index(table[self.area_column]))
            if STANDARDISED in self._data:
                alarm(
                    "These data come from stan_data(), which rescales the response and sorts the "
                    "areas, so the estimates are not on your scale. Build the data from your own "
                    "table, for a program such as those in stan_models/published."
                )

    @classmethod
    def rebuilt(cls, table: pd.DataFrame, arguments: dict[str, Any]) -> Self:
        # As a Program, the saved text is not searched for files to read.
        program: Any = Program(arguments["name"], arguments["source"])
        names = {key: arguments[key] for key in ("quantity", "log_lik")}
        return cls(program, arguments["stan_data"], areas=table[arguments["area"]], **names)

    def _fingerprint(self) -> str:
        text = json.dumps([self._program.code.split(), self._data], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def _describe_data(self) -> str:
        return f"{len(self._areas):,} areas by {self.area_column!r}"

    def _describe_call(self) -> str:
        return f"{self._program.name!r}, quantity={self._quantity!r}"

    def describe_priors(self) -> str:
        """The priors, in words."""
        return f"those of {self._program.name}"

    def stan_problem(self) -> Problem:
        return Problem(self._program.name, self._program.source, self._data, {}, ())

    @contextmanager
    def _sampling(self) -> Iterator[None]:
        # Not in the constructor, since loading a saved fit must not compile its program.
        wanted = {"quantity": self._quantity} | (
            {"log_lik": self._log_lik} if self._log_lik else {}
        )
        try:
            check_program(self._program, self._data, wanted)
            yield
        except StanFailure as failure:
            raise explained(self._program, failure) from None

    def _check_output(self, variables: dict[str, Array], name: str) -> None:
        declared = f"{name!r} ({self._program.place_of(name)})"
        if name not in variables:
            raise DataError(
                f"Stan gave no draws of {declared}. If the embedded engine has warned, its warning "
                "gives the cause. Otherwise declare it outside any loop or braces, in the "
                "parameters, transformed parameters or generated quantities."
            )
        shape = variables[name].shape[2:]
        if name == self._quantity and shape != (len(self._areas),):
            found = f"{shape[0]:,} elements" if len(shape) == 1 else f"the shape {shape}"
            raise DataError(
                f"The quantity {declared} has {found}, and areas= has {len(self._areas):,} labels. "
                "Name a vector with one element for each area."
            )
        if len(shape) != 1:
            raise DataError(f"{declared} must be a vector, with a term for each observation.")
        if not np.isfinite(variables[name]).all() or (variables[name] == _UNASSIGNED).any():
            raise DataError(
                f"Some draws of {declared} are missing or infinite. Assign every element of it, "
                "and look for a statement of the generated quantities that can fail."
            )

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        for name in filter(None, [self._quantity, self._log_lik]):
            self._check_output(variables, name)
        if clashes := {"chain", "draw", "area"} & set(variables):
            raise DataError(f"A fit keeps the name {min(clashes)!r} for itself. Rename yours.")
        named: Variables = {}
        labels: dict[str, Any] = {"area": self._areas.index}
        for name, values in variables.items():
            dims = {f"{name}_dim_{k}": 1 + np.arange(n) for k, n in enumerate(values.shape[2:])}
            named[name] = (("area",) if name == self._quantity else tuple(dims)), values
            labels |= dims
        return dataset(named, **labels)

    def is_effect(self, variable: xr.DataArray) -> bool:
        return variable[0, 0].size >= len(self._areas)

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        names = dict.fromkeys([*self._program.declared_in("parameters"), self._quantity])
        own = posterior[[name for name in names if name in posterior]]
        # What the program holds constant becomes zero, and is passed over.
        return own - own.isel(chain=0, draw=0, drop=True)

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        request.require_linear()
        table = request.population or Table(self._table, "list of areas")
        remedy = "Add them to the program's quantity and to areas=, and fit again."
        check_areas(request, self._areas, self.area_column, table, remedy)
        row = self._areas.positions(table.column(self.area_column))
        means, unknown = rows_by_draw(posterior[self._quantity]), np.full(len(self._areas), np.nan)
        return weighted_means(request, table, self.area_column, row, unknown, means.__getitem__)

    def given_likelihood(self, posterior: xr.Dataset) -> GivenLikelihood | None:
        name = self._log_lik or "log_lik"
        if name not in posterior or posterior[name].ndim != 3:
            return None
        if not np.isfinite(terms := rows_by_draw(posterior[name])).all():
            return None
        is_by_area = len(terms) == len(self._areas)
        index = self._areas.index.rename(self.area_column) if is_by_area else range(len(terms))
        # In `log_lik[i] = normal_lpdf(y[i] | ...)`, y is the response.
        statement = rf"\b{re.escape(name)}\[(\w+)\]\s*=\s*\w+_lp([dm])f\(\s*(\w+)\[\1\]\s*\|"
        found = re.search(statement, self._program.code)
        if found is None or np.shape(self._data.get(found[3], ())) != (len(terms),):
            return GivenLikelihood(terms, pd.Series(np.nan, index), None)
        measure = "continuous" if found[2] == "d" else "discrete"
        return GivenLikelihood(terms, pd.Series(self._data[found[3]], index), measure)

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        raise DataError(
            "The package cannot replicate the data of your own program, so it has no predictive "
            "checks. It has LOO if it generates a vector log_lik, all of whose terms are finite."
        )
