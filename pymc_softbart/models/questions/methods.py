"""The questions that every fit answers."""

from typing import Any

from ...support.options import check_options
from .answer import Answer
from .ask import OPTIONS, Question


class Questions:
    """The part of a `Fit` that averages its predictions over rows."""

    def contrast(
        self,
        column: str,
        values: Any = None,
        *,
        shift: Any = None,
        scale: str = "difference",
        data: Any = None,
        by: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> Answer:
        """The change in the mean prediction when a column goes from one value to another.

        The column changes in every term that uses it, and all other columns stay as they are.

        Parameters
        ----------
        column : str
        values : sequence, optional
            Two or more; each is compared with the first. By default the column's levels, or its
            quartiles in the training rows.
        shift : float or duration, optional
            In place of `values`, what is added to each row's own value. Rows with none are left
            out.
        scale : {"difference", "ratio", "link"}
            Of the two means; or the difference of the mean predictors.
        data, by, weights, **options
            As for `average`.

        Returns
        -------
        Answer
            Several comparisons add the dimension `contrast`.

        Warns
        -----
        UserWarning
            If the forest ignores the column in many draws. Then fit again with `keep`.
        """
        check_options(self.contrast, options, OPTIONS)
        return Question(self, data, by, weights, scale, options).contrast(column, values, shift)

    def slope(
        self,
        column: str,
        *,
        scale: str = "response",
        data: Any = None,
        by: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> Answer:
        """The mean derivative of the prediction in a column: the average marginal effect.

        Parameters
        ----------
        column : str
            Of numbers, or of times, whose slope is per day. Rows with no value are left out.
        scale : {"response", "link"}
            The slope of the prediction, or of the predictor.
        data, by, weights, **options
            As for `average`.

        Returns
        -------
        Answer

        Warns
        -----
        UserWarning
            As `contrast` does.
        """
        check_options(self.slope, options, OPTIONS)
        return Question(self, data, by, weights, scale, options).slope(column)

    def average(
        self, data: Any = None, *, by: Any = None, weights: Any = None, **options: Any
    ) -> Answer:
        """The mean prediction. Over weighted cells of a population, that is poststratification.

        Parameters
        ----------
        data : pandas or polars frame, optional
            The rows to average over. By default the training rows.
        by : str or list of str, optional
            Columns or expressions, such as ``"age > 60"``, whose subgroups each get a mean. Numbers
            with over ten values are cut at their quartiles, unless they name groups or are in C().
        weights : str or array, optional
            A column, an expression, or a number for each row. By default the rows of `data` count
            once each, and training rows as often as they occur, times any survey weight.
        **options
            Those of `predict`, such as `kind`, `times`, `groups` and `new_groups`.

        Returns
        -------
        Answer
            With a dimension for each of `by`, after any of `predict`.
        """
        check_options(self.average, options, OPTIONS)
        return Question(self, data, by, weights, "difference", options).average()
