"""What is explained: which term of a trace or a fit, and at which rows."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from ..posterior.facts import TYPICAL_ROWS, Facts, facts_of, read_rows
from ..posterior.trace import StoredTerm, output_dim, read_term
from ..posterior.training import spread_rows
from ..predictors.column import Floats
from ..predictors.levels import preview


@dataclass(frozen=True)
class Subject:
    """A term, and the trace, fit or estimator that it came from."""

    source: Any
    term: StoredTerm

    @property
    def _facts(self) -> Facts:
        return facts_of(self.source)

    @property
    def quantity(self) -> str:
        """The term's name, and the scale of the outcome that it is on, where a fit tells that."""
        return self._facts.quantity(self.term.name)

    def warn_of_rest(self) -> None:
        """Say what stands between an explanation of this term and one of the whole model."""
        name = self.term.name
        others = self._facts.others(name)
        notes = [f"It leaves out the model's {preview(others, 20)}."] if others else []
        if self._facts.is_softmax:
            notes.append(
                "Only differences between classes affect their probabilities, so a predictor may "
                "act on one class through the forests of the others."
            )
        if notes:
            warnings.warn(
                f"This explains the term {self.quantity}. {' '.join(notes)} To go on without this "
                f"warning, pass var_name={name!r}.",
                stacklevel=4,
            )

    def rows(self, X: Any, argument: str = "X") -> tuple[Floats, dict[str, Any]]:
        """The codes and coordinates of X, or of the training rows if it is None."""
        return read_rows(self.source, self.term, X, argument)

    def some_rows(self, X: Any, argument: str = "X") -> Floats:
        """The codes of up to 1,000 of `rows`, the same at each call."""
        codes = self.rows(X, argument)[0]
        choose = self._facts.typical_rows if X is None else spread_rows
        return codes[choose(len(codes), TYPICAL_ROWS)]

    def outputs(self) -> tuple[Any, dict[Any, StoredTerm]]:
        """The dim of the outputs, and the term of each by its label; both None for one output."""
        forests = self.term.forests
        dim = output_dim(forests, 1)
        if dim is None:
            return None, {None: self.term}
        return dim, {
            label: replace(self.term, forests=forests.isel({dim: position}, drop=True))
            for position, label in enumerate(forests[dim].values.tolist())
        }


def read_subject(idata: Any, var_name: str | None) -> Subject:
    """The term to explain. If the user named none, warn of what else the model holds."""
    subject = Subject(idata, read_term(idata, var_name))
    if var_name is None:
        subject.warn_of_rest()
    return subject
