"""A forest in a Bambi model.

Bambi predicts as a design matrix times coefficients, which a forest is not. So the formula's
term only names the columns and has a coefficient of 0, and a custom link adds the forest.
"""

import copy
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..adapter.distribution import term_of
from ..adapter.term import SoftBART
from ..models import priors as defaults
from ..posterior.predict import predict
from ..posterior.trace import by_chain
from ..predictors.column import Floats
from ..predictors.levels import preview
from ..term.spec import FOREST_SUFFIX

_ROWS = "__obs__"  # Bambi's dimension
_INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "log": pt.exp,
    "logit": pt.sigmoid,
    "probit": pm.math.invprobit,
    "cloglog": lambda eta: -pt.expm1(-pt.exp(eta)),
}
_USAGE = (
    "The formula needs an intercept and exactly one term such as forest(a, b), with plain column "
    "names, outside any interaction or group term, and not in the formula of another parameter. "
    "For several forests, use psb.Regression."
)


def _zero(name: str) -> Any:
    return pm.Deterministic(name, pt.zeros(()))


class BambiModel(bmb.Model):
    """A `bambi.Model` whose formula has a term ``forest(a, b, ...)``.

    The forest is named `f`. It is centred on 0, and is added to the other terms on the scale of
    the link.

    Parameters
    ----------
    formula : str or bambi.Formula
        Such as ``"y ~ dose + forest(age, site) + (1 | clinic)"``.
    data : pandas.DataFrame
    family : str or bambi.Family
        One with a single predictor for each row, so not categorical, ordinal or multivariate.
    forest_settings : mapping, optional
        Settings of `SoftBART`, such as `m` or `scale`.
    extra_namespace : dict, optional
        Your own functions and constants that the formula uses. `np` is known.
    **options
        Further arguments of `bambi.Model`.
    """

    def __init__(
        self,
        formula: Any,
        data: pd.DataFrame,
        family: Any = "gaussian",
        *,
        forest_settings: Mapping[str, Any] | None = None,
        extra_namespace: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self._training: Any = None
        self._values: Floats | None = None  # of the forest, while Bambi predicts
        names = {**(extra_namespace or {}), "forest": self._stand_in}
        super().__init__(formula, data, copy.deepcopy(family), extra_namespace=names, **options)
        parent = self.family.likelihood.parent
        self._link = self.family.link[parent]
        self._check_family()
        self._term = self._find_term()
        self._settings = self._default_settings() | defaults.forest_settings(forest_settings)

        self._no_coefficient = bmb.Prior("SoftBART", auto_scale=False, dist=_zero)
        self.set_priors({self._term.name: self._no_coefficient})
        self.parameters[parent].intercept_term.prior.auto_scale = False  # it goes by link names
        name = f"{self._link.name}, with a forest"
        link = bmb.Link(name, self._link.link, self._inverse_link, self._declare_forest)
        self.family.link = self.family.link | {parent: link}

    def build(self) -> None:
        """Make the PyMC model, as `bambi.Model.build` does."""
        self._term.prior = self._no_coefficient  # whatever `set_priors` gave to common terms
        super().build()

    def predict(
        self, idata: Any, kind: str = "response_params", data: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """`bambi.Model.predict`, with the forest evaluated at the same rows."""
        with self._forest_at(idata, data):
            return super().predict(idata, kind, data, *args, **kwargs)

    def compute_log_likelihood(self, idata: Any, data: Any = None, inplace: bool = True) -> Any:
        """`bambi.Model.compute_log_likelihood`, with the forest evaluated at the same rows."""
        with self._forest_at(idata, data):
            return super().compute_log_likelihood(idata, data, inplace)

    def _stand_in(self, *columns: Any, **keywords: Any) -> Floats:
        """What `forest(...)` puts in the design: any column will do that is not constant."""
        if keywords:
            raise ValueError("forest() takes only columns. Pass settings in `forest_settings`.")
        if not columns or not all(isinstance(column, pd.Series) for column in columns):
            raise ValueError(_USAGE)
        if self._training is None:  # Bambi has dropped any incomplete rows by now
            self._training = pd.concat(columns, axis=1).reset_index(drop=True)
        return np.linspace(0, 1, len(columns[0]))

    def _find_term(self) -> Any:
        parent = self.parameters[self.family.likelihood.parent]
        terms = [t for part in self.conditional_parameters.values() for t in part.terms.values()]
        found = [term for term in terms if re.search(r"(?<![a-zA-Z0-9])forest\(", term.name)]
        if len(found) != 1 or self._training is None or parent.intercept_term is None:
            raise ValueError(_USAGE)
        plain = f"forest({', '.join(map(str, self._training))})"
        if found[0].name.replace("`", "") != plain or found[0].name not in parent.common_terms:
            raise ValueError(_USAGE)
        return found[0]

    def _check_family(self) -> None:
        is_plain = not (self.response_term.coords or self.family.name == "vonmises")
        if not is_plain or hasattr(self.family, "transform_linear_predictor"):
            raise ValueError(
                f"A forest cannot join Bambi's family {self.family.name!r}. psb.Regression has "
                "ordinal and categorical outcomes; write others in PyMC with psb.SoftBART."
            )
        if self._link.name not in _INVERSE_LINKS and self._link.linkinv_backend is None:
            raise ValueError(
                f"A forest takes any sign, which the link {self._link.name!r} does not allow. "
                f"Set `link` to one of {preview(list(_INVERSE_LINKS))}."
            )

    def _default_settings(self) -> dict[str, Any]:
        if self._link.name in ("logit", "probit", "cloglog"):
            return defaults.event_prior(np.array([0.0, 1.0]))
        if self._link.name != "identity" or "lognormal" in self.family.name:
            return {"loc": 0.0, "scale": 1.0}
        outcome = np.asarray(self.response_term.data, dtype=float).reshape(len(self._training), -1)
        return defaults.continuous_prior(outcome[:, 0]) | {"loc": 0.0}

    def _declare_forest(self, eta: Any) -> Any:
        """The inverse link in the PyMC model."""
        model, name = pm.modelcontext(None), f"f{FOREST_SUFFIX}"
        f, term = SoftBART("f", self._training, dims=_ROWS, **self._settings), term_of(model[name])
        assert term is not None
        # Bambi drops from the trace whatever has a dimension that the model does not name.
        model.add_coord(f"{name}_dim_0", length=term.length)
        return _INVERSE_LINKS.get(self._link.name, self._link.linkinv_backend)(eta + f)

    def _inverse_link(self, eta: Floats) -> Floats:
        """The inverse link on draws, (chain, draw, row)."""
        if self._values is None:
            raise RuntimeError("This link lacks the forest's rows. Use the model's `predict`.")
        values, self._values = self._values, None
        return self._link.linkinv(eta + values)

    @contextmanager
    def _forest_at(self, idata: Any, data: Any) -> Iterator[None]:
        draws = predict(idata, self._training if data is None else data, "f")
        self._values = by_chain(draws).values
        try:
            yield
            if self._values is not None:
                raise RuntimeError(
                    f"Bambi {bmb.__version__} predicted without the forest. Install the version "
                    "that the extra 'bambi' of pymc-softbart asks for."
                )
        finally:
            self._values = None
