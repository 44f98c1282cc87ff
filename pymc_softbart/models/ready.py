"""What the ready-made classes share: sampling."""

import logging
import math
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from ..adapter.checks import TRACE_COPIES
from ..adapter.cluster import sample_on_cluster
from ..adapter.compat import set_group
from ..adapter.distribution import term_of
from ..adapter.interrupt import sample
from ..posterior.trace import group
from ..posterior.wording import CALLER
from ..support import memory
from .checks import crossing
from .checks.validation import Validation
from .fit import Fit
from .model import Model
from .rounds import DRAWS, Rounds
from .terms import GroupTerm
from .terms.effects import is_raw_effect

_log = logging.getLogger("pymc")

_CHAINS = 4  # the most that PyMC runs unasked
_ROOM = 0.5  # the share of memory that the draws at every row may take unasked
_FEW_GROUPS = 8  # fewer leave their sd a long tail, where NUTS diverges with its usual steps


class ReadyMade(Model):
    """A model that a user builds from arguments, and fits."""

    fit_class: ClassVar[type[Fit]] = Fit

    def fit(
        self,
        *,
        draws: int | None = None,
        min_ess: float | str | None = None,
        minutes: float | None = None,
        checkpoint: str | PathLike[str] | None = None,
        client: Any = None,
        **sample_kwargs: Any,
    ) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        draws : int, optional
            For each chain, after warm-up. By default 1,000.
        min_ess : float or "auto", optional
            After those, go on until the chains agree, and the smallest ESS that `diagnose` finds is
            this large. With "auto", until it finds no fault with any R-hat or ESS.
        minutes : float, optional
            Stop after about this long, but not before warm-up and 100 draws are done. Without
            `draws` or `min_ess`, sample for that long.
        checkpoint : path, optional
            Save the fit there after warm-up, and then about once a minute. If the file exists, go
            on from it.
        client : distributed.Client, optional
            Run each chain as a task on a Dask cluster, for a fixed number of `draws`.
        **sample_kwargs
            Passed to `pm.sample`. What the fit needs is added to `var_names`, so that
            ``var_names=[]`` leaves out just the draws at every row. That is the default where they
            would take over half of the machine's memory.

        Raises
        ------
        KeyboardInterrupt
            If it is interrupted before any chain has left warm-up. Later it keeps what it has.
        """
        if not sample_kwargs.get("return_inferencedata", True):
            raise ValueError("A fit needs the whole trace. Leave `return_inferencedata` out.")
        if client is not None and (min_ess, minutes, checkpoint) != (None, None, None):
            raise ValueError(
                "Chains on a cluster make a fixed number of `draws`. Leave out `min_ess`, "
                "`minutes` and `checkpoint`; `fit.extend` takes them, and goes on here."
            )
        asked = sample_kwargs.get("var_names")
        if asked is not None or self._has_too_many_rows(draws, sample_kwargs):
            by_row = self._sizes_by_row()
            needed = [v.name for v in self.model.free_RVs + self.model.deterministics]
            needed = [name for name in needed if name not in by_row]
            asked = [asked] if isinstance(asked, str) else [] if asked is None else asked
            sample_kwargs["var_names"] = list(dict.fromkeys([*asked, *needed]))
        nuts = sample_kwargs.get("nuts", {})
        groups = [len(term.grouping.labels) for term in self.parts(GroupTerm)]
        is_chosen = {"step", "target_accept"} & {*sample_kwargs, *nuts}
        if min(groups, default=_FEW_GROUPS) < _FEW_GROUPS and not is_chosen:
            nuts = sample_kwargs["nuts"] = nuts | {"target_accept": 0.95}
        is_set = "step" in sample_kwargs or {"potential", "scaling"} & set(nuts)
        if not is_set and any(term.has_many for term in self.parts(GroupTerm)):
            sample_kwargs["nuts"] = nuts | {"potential": self._first_mass_matrix()}
        as_fit = partial(self.fit_class, self)
        rounds = Rounds(self.model, as_fit, draws, min_ess, minutes, checkpoint, sample_kwargs)
        return rounds.start(partial(self._sample, client))

    def _sizes_by_row(self) -> dict[str, int]:
        """The variables that have a value at every row, and their numbers in one draw."""
        model = self.model
        dims = {v.name: model.named_vars_to_dims.get(v.name, ()) for v in model.deterministics}
        return {
            name: math.prod(len(model.coords[dim]) for dim in own)
            for name, own in dims.items()
            if "row" in own
        }

    def _has_too_many_rows(self, draws: Any, options: dict[str, Any]) -> bool:
        """Whether their draws would crowd the memory. A wrong count is refused later."""

        def count(given: Any, default: int) -> int:
            return int(given) if isinstance(given, Integral) else default

        chains = count(options.get("chains"), max(count(options.get("cores"), _CHAINS), _CHAINS))
        length = count(draws, DRAWS) + count(options.get("tune"), DRAWS)
        needed = 8 * TRACE_COPIES * chains * length * sum(self._sizes_by_row().values())
        is_large = needed > _ROOM * memory.available_memory()
        if is_large and not options.get("quiet"):
            _log.info(
                f"The draws at every row would take {needed / 1e9:,.1f} GB, so the trace leaves "
                "them out. `fit.predict` computes them at any rows."
            )
        return is_large

    def _sample(self, client: Any, **options: Any) -> Any:
        if client is None:
            with self.model:
                idata = sample(**options)
        else:
            idata = sample_on_cluster(client, self.model, **options)
        if posterior := group(idata, "posterior"):
            set_group(idata, "posterior", posterior.assign_attrs({CALLER: "fit"}))
        return idata

    def cross_validate(
        self,
        folds: Any = 5,
        *,
        by: Any = None,
        horizon: Any = None,
        client: Any = None,
        progressbar: bool = True,
        **sample_kwargs: Any,
    ) -> Validation:
        """Fit the model without each fold of its rows in turn, and score the rows left out.

        Models of the same rows get the same folds, so that their scores can be compared.

        Parameters
        ----------
        folds : int, or a column or array
            Their number, or each row's fold.
        by : str or array, optional
            A column, or a label for each row. Its groups are held out whole, which judges
            predictions for new groups.
        horizon : float or duration, optional
            For censored times, the time up to which all but the log score look. By default the
            last one at which a fifth of the rows would still be followed.
        client : distributed.Client, optional
            Run each fold as a task on a Dask cluster.
        progressbar : bool
            Show progress on a terminal or in a notebook.
        **sample_kwargs
            As for `fit`. `random_seed` does not change the folds.

        Returns
        -------
        Validation
        """
        return crossing.cross_validate(self, folds, by, horizon, client, progressbar, sample_kwargs)

    def _first_mass_matrix(self) -> QuadPotentialDiagAdapt:
        """Where NUTS starts to adapt: raw effects have an sd near 1, and the rest far less.

        From its own start, with all alike, the first hundred draws take hundreds of tiny steps.
        """
        point, rows, variances = self.model.initial_point(), len(self.frame.index), []
        for variable in self.model.free_RVs:
            if term_of(variable) is None:
                size = point[self.model.rvs_to_values[variable].name].size
                variances += [1.0 if is_raw_effect(variable.name) else 1 / rows] * size
        diagonal = np.array(variances)
        return QuadPotentialDiagAdapt(len(diagonal), np.zeros_like(diagonal), diagonal, 10)
