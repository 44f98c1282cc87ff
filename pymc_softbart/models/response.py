"""The outcome, with its family and the columns that go with it."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..formula.frame import Frame
from ..formula.reader import Reader
from ..predictors.column import Floats, read_column
from ..predictors.convert import in_days
from ..predictors.roles import RoleColumn, check_varies
from .distributions import Counted
from .events import Events
from .exposure import warn_of_raw_exposure
from .families import FAMILIES, Followed, Law, Observed, Survival, find_family
from .roles import columns_of, predicting
from .source import NUMPY, PYTENSOR, Source
from .survey import Survey
from .terms import Offset


class Response:
    """What is observed. The arguments are those of `Regression` and `CausalForest`.

    Attributes
    ----------
    variable : Variable
    family : Family
    offset : Offset or None
    endings : Events
    is_duration : bool
        Whether the outcome is a duration, which the model counts in days.
    counted : ndarray
        The positions of the training rows that have an outcome, and whose weight and trials are
        not 0.
    seen : Observed
        Those rows.
    typical : Observed
        The same, as the defaults see them. It is known after `meet`.
    shares : ndarray
        How much each training row counts in a default, such as a column's centre.
    """

    def __init__(
        self,
        reader: Reader,
        family: str | None = None,
        link: str | None = None,
        *,
        trials: str | int | None = None,
        event: str | None = None,
        entry: str | None = None,
        offset: str | None = None,
        weights: str | None = None,
        survey_weights: str | None = None,
        missing_outcomes: bool = False,
    ) -> None:
        kind, link = find_family("gaussian" if family is None else family, link)
        self.family, self.variable, frame = kind(link), reader.outcome, reader.frame
        if missing_outcomes and isinstance(self.family, Survival):
            raise ValueError(
                "A time that is missing is a censored one. Give the last time at which the row was "
                "seen, with 0 as its `event`, and leave `missing_outcomes` out."
            )
        self._check_arguments({"trials": trials, "event": event, "entry": entry}, offset)
        is_column = trials is not None and not isinstance(trials, Integral)
        self._trials: Any = reader.column(trials, "trials") if is_column else trials
        self.endings = Events(reader, self.family, event, entry)
        self._weights = None if weights is None else reader.column(weights, "weights")
        self.offset = None if offset is None else Offset(reader.column(offset, "offset"))

        self._keeps_missing = missing_outcomes
        column = self._column(frame)
        self.is_duration = column.column.kind == "duration" and kind.takes_durations
        self.family.learn(column)
        if "levels" in frame.settled:
            self.family.levels = tuple(frame.settled["levels"])
        shifts = self.offset.read(frame) if self.offset else np.zeros(len(frame.index))
        y, self.counted = self.read(frame), np.flatnonzero(self.units(frame) * self.known(frame))
        reader.counted = self.counted
        if not len(self.counted):
            raise ValueError(
                f"No row counts: the {'trials' if weights is None else f'weight {weights!r}'} must "
                "be positive in some row."
            )
        precisions = self.weights(frame) if kind.has_precision_weights else np.ones(len(y))
        _, cause, since = self.endings.followed(frame, y, self.is_duration)
        columns = y, self.trials(frame), cause, since, shifts, self.counts(frame), precisions
        self._has_all_rows = len(self.counted) == len(y)
        self._sample = Observed(*columns).take(self.counted)
        self._survey: Survey | None = None
        if survey_weights is not None:
            variable = reader.column(survey_weights, "survey_weights")
            self._survey = Survey(
                variable,
                frame,
                self.units(frame) * self.known(frame),
                y if self.family.levels else None,
            )
        self._weighing = self._survey
        self.seen, self._plain_defaults = self._sample, frame.settled.get("plain_defaults")
        self.shares = np.ones(len(y)) if self._plain_defaults else self.sizes(frame)
        check_varies(self.seen.y / self.seen.trials, column.name, "outcome")
        if not self.seen.event.any():
            raise ValueError(f"The event {event!r} never happens, so every time is censored.")
        if family is None and not frame.accepted:
            _warn_if_binary(column, self.seen.y)
        if self.offset and link in ("log", "cloglog") and not frame.accepted:
            warn_of_raw_exposure(self.offset.variable, self.seen)

    def meet(self, reader: Reader) -> None:
        """Settle what depends on the model's predictors, once they have been read.

        The likelihood stays unweighted if they hold the survey weights.
        """
        frame, roles = reader.frame, reader.roles
        confounders = columns_of(roles["formula"] + roles.get("moderators", []))
        if self._survey is not None and self._survey.variable.columns <= confounders:
            self._weighing = None
        counts = self._sample.counts * self.sampling(frame)[self.counted]
        self.seen = self._sample._replace(counts=counts)
        if self._plain_defaults:
            self.typical = self.seen._replace(counts=counts / counts.mean())
        else:
            columns = [each.read(frame).values[self.counted] for each in predicting(reader)]
            self.typical = self.family.typical(self.seen, columns)

    def read(self, frame: Frame) -> Floats:
        """The outcome at some rows, as numbers or codes."""
        column = self._column(frame)
        if self.is_duration:
            column = replace(column, column=in_days(column.column, str(column)))
        try:
            y = self.family.read(column)
        except TypeError as error:
            if not column.column.levels:
                raise
            advice = 'Classes need family="bernoulli", "ordinal" or "categorical" in `Regression`.'
            raise TypeError(f"{error} {advice}") from None
        y = y if self._trials is None else y * self.known(frame)
        if self._trials is not None and (over := y > self.trials(frame)).any():
            raise ValueError(
                f"{column} exceeds the trials at row position {over.argmax()}. `trials` counts "
                "successes and failures together."
            )
        return y

    def known(self, frame: Frame) -> Floats:
        """1 at each row, but 0 where an outcome that may be missing is."""
        if not self._keeps_missing:
            return np.ones(len(frame.index))
        return (~np.isnan(self.variable.read(frame).values)).astype(np.float64)

    def _column(self, frame: Frame) -> RoleColumn:
        """A missing outcome, which never counts, reads as one of the others."""
        if (known := self.known(frame)).all() or not known.any():
            return self.variable.read_as("outcome", frame)
        rows = np.where(known, np.arange(len(known)), known.argmax())
        return self.variable.read_as("outcome", frame.take(rows))

    def times(self, given: Any, name: str) -> Floats:
        """An argument that holds times, shape (n,), in the unit of the model's outcome."""
        values = np.atleast_1d(np.asarray(given))
        if self.is_duration and values.ndim == 1:
            values = in_days(read_column(values, name), f"`{name}`").values
        is_list = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
        if not (is_list and values.min() >= 0):
            kind = "durations" if self.is_duration else "numbers in the outcome's unit"
            raise ValueError(f"`{name}` takes {kind}, from 0 up.")
        return values.astype(np.float64)

    def trials(self, frame: Frame) -> Any:
        if self._trials is None or isinstance(self._trials, Integral):
            return np.full(len(frame.index), 1 if self._trials is None else self._trials)
        column = self._trials.read_as("trials", frame)
        return column.counts("a whole number from 0 up").astype(np.int64)

    def events(self, frame: Frame) -> Floats:
        """1 where the time was seen, and 0 where it is only a lower bound."""
        return np.sign(self.endings.cause(frame))

    def has_density(self, frame: Frame) -> Floats:
        """1 where a row's likelihood is a density, and 0 where it is a probability."""
        return self.events(frame) * self.family.has_density(self.read(frame))

    def followed(self, frame: Frame) -> Followed:
        return self.endings.followed(frame, self.read(frame), self.is_duration)

    def weights(self, frame: Frame) -> Floats:
        if self._weights is None:
            return np.ones(len(frame.index))
        column = self._weights.read_as("weight", frame)
        return column.checked(column.numbers() >= 0, "positive or 0")

    def counts(self, frame: Frame) -> Floats:
        """How often each row counts."""
        return self._power(self.weights(frame))

    def units(self, frame: Frame) -> Floats:
        """How many observed units each row holds, by its weight and its trials."""
        return self.counts(frame) * self.trials(frame)

    def sizes(self, frame: Frame) -> Floats:
        """How much of the population each row stands for."""
        return self.units(frame) * self.survey_weights(frame)

    def evidence(self, frame: Frame) -> Floats:
        """How many observed outcomes each row stands for in the fit."""
        return (
            self.counts(frame) * self.sampling(frame) * self.known(frame) * (self.trials(frame) > 0)
        )

    def survey_weights(self, frame: Frame) -> Any:
        return self._survey.weights(frame) if self._survey else 1.0

    def sampling(self, frame: Frame) -> Floats:
        """The survey weights that a fit must allow for, or else ones."""
        return self._weighing.weights(frame) if self._weighing else np.ones(len(frame.index))

    def extra(self, source: Source) -> Any:
        if self._trials is None:
            return self.family.extra(source)
        # PyMC cuts integers to 32 bits, here and in `observed`, so it is given floats.
        return source.data("trials", self.trials(source.frame).astype(float)).astype("int64")

    def weighted(self, source: Source, dispersion: Any) -> Any:
        """The dispersion at each row's weight. A row that does not count has that of weight 1."""
        if self._weights is None or not self.family.has_precision_weights:
            return dispersion
        weights = source.data("weights", self.weights(source.frame))
        return dispersion / (weights + (weights <= 0)) ** 0.5

    @property
    def _timed(self) -> Survival | None:
        """The family, if the likelihood is that of rows that were followed."""
        family = self.family
        if isinstance(family, Survival) and (self.endings.is_given or family.has_causes):
            return family
        return None

    @property
    def _is_plain(self) -> bool:
        """Whether the family's own distribution is the likelihood."""
        if self._timed or self._weighing is not None:
            return False
        if not self._has_all_rows and self._keeps_missing:
            return False
        return self._weights is None or (self.family.has_precision_weights and self._has_all_rows)

    def is_quadratic(self, predictor: str) -> bool | None:
        """Whether the sampler finds the log-density quadratic in a linear predictor, if known."""
        if (
            not (self.family.is_quadratic(predictor) and self.seen.event.all())
            or self.seen.entry.any()
        ):
            return False
        return True if self._is_plain else None

    def observe(self, source: Source, law: Law) -> None:
        """Add the likelihood to the model."""
        family, y = self.family, self.read(source.frame)
        kind, arguments = family.pymc(law)
        if self._is_plain:
            kind("y", **arguments, observed=y, dims="row")
            return

        power = 1.0
        if self._weights is not None:
            power = self._power(source.data("weights", self.weights(source.frame)))
        if self._keeps_missing:
            power = power * source.data("outcome_known", self.known(source.frame))
        if family.weighs_itself:
            if self._weighing is not None:
                raise ValueError(
                    f"Survey weights cannot weigh the likelihood of the {family.name} family. Name "
                    "their column in the formula too; they then weigh only the averages."
                )
            kind("y", **arguments, counted=power, observed=y, dims="row")
            return

        event, tail, shift = 1, 0.0, 0.0
        if timed := self._timed:
            given = source.data("event", self.events(source.frame))
            event, tail, shift = timed.counted(law, self.followed(source.frame), given)
        if self._weighing is not None:
            power = power * source.data("survey_power", self._weighing.power(source.frame, y))
            if family.levels:
                shift = self._weighing.selection(PYTENSOR, arguments["p"].T, y)
        Counted("y", kind.dist(**arguments), event, tail, power, shift, observed=y, dims="row")

    def log_density(self, frame: Frame, law: Law) -> Floats:
        """That of one copy of each row, at draws. Of a censored time, that of outlasting it."""
        if timed := self._timed:
            return timed.log_followed(law, self.followed(frame))
        return self.family.log_density(law, self.read(frame))

    def log_likelihood(self, frame: Frame, law: Law) -> Floats:
        """What each row adds to the model's log-density, at draws."""
        y, power, density = self.read(frame), self.counts(frame), self.log_density(frame, law)
        power = power * self.known(frame)
        if self._weighing is not None:
            power = power * self._weighing.power(frame, y)
            if self.family.levels:
                density = density + self._weighing.selection(NUMPY, self.family.mean(law), y)
        return power * np.where(power > 0, density, 0.0)

    def _power(self, weights: Any) -> Any:
        """What a row's log-likelihood is multiplied by."""
        return 1.0 * (weights > 0) if self.family.has_precision_weights else weights

    def _check_arguments(self, given: dict[str, Any], offset: str | None) -> None:
        family, trials = self.family, given["trials"]
        for name, value in given.items():
            if value is not None and name not in family.takes:
                takers = " or ".join(repr(k) for k, v in FAMILIES.items() if name in v.takes)
                raise ValueError(f"`{name}` needs the family {takers}, not {family.name!r}.")
        if "trials" in family.takes and (
            trials is None or (isinstance(trials, Integral) and int(trials) < 1)
        ):
            raise ValueError(
                "The binomial family needs `trials`: a column, or one positive number for all "
                'rows. For an outcome of 0 or 1, use family="bernoulli".'
            )
        if offset is not None and family.link.name == "softmax":
            raise ValueError("An offset cancels between the classes of a softmax. Leave it out.")


def _warn_if_binary(column: RoleColumn, y: Floats) -> None:
    values = np.unique(y)
    if len(values) == 2 and (len(y) > 2 or values.tolist() == [0, 1]):
        warnings.warn(
            f"{column} has only two values, but is fitted as Gaussian, so its mean can leave their "
            'range. For a binary outcome give Regression or CausalForest family="bernoulli"; if '
            'Gaussian noise is meant, say family="gaussian".',
            stacklevel=4,
        )
