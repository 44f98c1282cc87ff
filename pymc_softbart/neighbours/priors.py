"""A forest among the priors of pymc-extras."""

from collections.abc import Sequence
from typing import Any

from pytensor.graph.basic import Variable

from ..adapter.dims import read_dims
from ..adapter.term import SoftBART


class SoftBARTPrior:
    """A forest that can stand wherever pymc-extras takes a `Prior`.

    It follows the protocol `pymc_extras.prior.VariableFactory`.

    Parameters
    ----------
    X, Y
        As for `SoftBART`, but X must be a table or an array, and no variable of a model.
    dims : str or pair of str
        The dimension of the rows, or those of the outputs and the rows.
    **settings
        Further arguments of `SoftBART`.
    """

    def __init__(
        self, X: Any, Y: Any = None, *, dims: str | Sequence[str], **settings: Any
    ) -> None:
        if isinstance(X, Variable):
            raise TypeError(
                "pymc-extras copies its priors, and a copy of X would not follow pm.set_data. "
                "Pass the table itself, and give it new rows with psb.set_data."
            )
        self.X, self.Y, self.dims, self.settings = X, Y, read_dims(dims), settings

    def create_variable(self, name: str, xdist: bool = False) -> Any:
        """Add the term to the current model.

        Parameters
        ----------
        name : str
            The term's name, for `psb.predict` and `psb.set_data`.
        xdist : bool
            Return a variable of `pymc.dims`.
        """
        f = SoftBART(name, self.X, self.Y, dims=self.dims, **self.settings)
        if not xdist:
            return f
        from pytensor.xtensor import as_xtensor  # warns on PyMC 5 that it is experimental

        return as_xtensor(f, dims=self.dims, name=f.name)
