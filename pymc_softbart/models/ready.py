"""What the ready-made classes share: sampling."""

from typing import Any, ClassVar

import pymc as pm

from .fit import Fit
from .model import Model


class ReadyMade(Model):
    """A model that a user builds from arguments, and fits."""

    _fit_class: ClassVar[type[Fit]] = Fit

    def fit(self, **sample_kwargs: Any) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        **sample_kwargs
            Passed to `pm.sample`. What the fit needs is added to `var_names`, so that
            ``var_names=[]`` leaves out just the draws at every row.
        """
        if not sample_kwargs.get("return_inferencedata", True):
            raise ValueError("A fit needs the whole trace. Leave `return_inferencedata` out.")
        if (asked := sample_kwargs.get("var_names")) is not None:
            dims = self.model.named_vars_to_dims
            needed = [variable.name for variable in self.model.free_RVs]
            needed += [
                v.name for v in self.model.deterministics if "row" not in dims.get(v.name, ())
            ]
            asked = [asked] if isinstance(asked, str) else asked
            sample_kwargs["var_names"] = list(dict.fromkeys([*asked, *needed]))
        with self.model:
            return self._fit_class(self, pm.sample(**sample_kwargs))
