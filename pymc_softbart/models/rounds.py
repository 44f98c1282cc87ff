"""Sampling in rounds, until there are enough draws or enough effective ones, or the time is up."""

import logging
import math
import warnings
from collections.abc import Callable
from numbers import Real
from os import PathLike
from time import monotonic
from typing import Any

import numpy as np
import pymc as pm

from ..adapter.compat import as_trace, groups_of
from ..adapter.end_of_run import last_word
from ..adapter.resume import Continuation
from ..posterior.convergence import ESS_LIMIT
from ..posterior.diagnose import mixing_of
from ..posterior.trace import chains_of, group
from ..support.memory import available_memory, check_room
from ..support.numbers import check_count
from .saving.storage import check_writable, read, read_trace, write_trace

_log = logging.getLogger("pymc")

_AUTO = "auto"  # the `min_ess` that is just enough for `diagnose`
DRAWS = 1000  # PyMC's default
_TRIAL, _FEWEST = 100, 20  # draws in a round whose pace is not known yet, and in any round
_MOST = 20_000  # further draws of each chain, where neither their number nor the time is given
_GROWTH = 0.25, 2.0  # the least and the most that a round adds on the way to an ESS, as a share
_CHECKPOINT_SECONDS = 60
_COPIES = 3  # of a trace, while a round is joined to it

# Arguments of `pm.sample` that an existing trace has settled.
_SETTLED = ("chains", "initvals", "var_names", "trace", "return_inferencedata")
_ELSEWHERE = "To start anew, give another `checkpoint`, or delete that file."


class Rounds:
    """One call of `fit` or `extend`, with its arguments.

    Parameters
    ----------
    model : pymc.Model
    as_fit : callable or None
        Makes a fit of a trace, which is then what is judged, saved and returned.
    """

    def __init__(
        self,
        model: pm.Model,
        as_fit: Callable[[Any], Any] | None,
        draws: int | None,
        min_ess: float | str | None,
        minutes: float | None,
        checkpoint: str | PathLike[str] | None,
        options: dict[str, Any],
    ) -> None:
        self._is_plain = (min_ess, minutes, checkpoint) == (None, None, None)
        if draws is not None:
            check_count("draws", draws, 0 if self._is_plain else 1, 10**9)
        numbers = {"min_ess": None if min_ess == _AUTO else min_ess, "minutes": minutes}
        for name, value in numbers.items():
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                other = f' or "{_AUTO}"' * (name == "min_ess")
                raise ValueError(f"`{name}` must be a positive number{other}, not {value!r}.")
        self._path = None if checkpoint is None else check_writable(checkpoint)
        self._model, self._as_fit, self._options = model, as_fit, dict(options)
        self._draws, self._min_ess, self._minutes = draws, min_ess, minutes
        self._deadline = monotonic() + 60 * (minutes or math.inf)
        self._pace: float | None = None  # seconds for one draw of all chains
        self._saving = 0.0  # seconds for the last checkpoint
        self._checks = self._options.pop("compute_convergence_checks", True)

    def start(self, sample: Callable[..., Any]) -> Any:
        """From nothing, or from the checkpoint. `sample` takes the arguments of `pm.sample`."""
        options, least = self._options, DRAWS if self._draws is None else self._draws
        later = {k: v for k, v in options.items() if k not in (*_SETTLED, "tune")}
        later.pop("discard_tuned_samples", None)
        if (idata := self._saved()) is not None:
            if options.get("chains") not in (None, chains := chains_of(idata).sizes["chain"]):
                raise ValueError(f"{self._path} has {chains} chains. {_ELSEWHERE}")
            return self._go_on(idata, least, later, self._resumed(idata, later))
        began, is_timed = monotonic(), self._minutes or self._path
        first = min(least, _TRIAL) if is_timed else least
        idata = sample(draws=first, **options, compute_convergence_checks=False)
        if not first:
            return self._result(idata)
        self._pace = (monotonic() - began) / (first + (options.get("tune") or DRAWS))
        self._save(idata)
        sizes = chains_of(idata).sizes
        if self._is_plain:
            return self._finish(idata)
        if sizes["draw"] < first or sizes["chain"] < (options.get("chains") or 2):
            return self._finish(idata, "interrupt")
        return self._go_on(idata, least, later)

    def extend(self, idata: Any) -> Any:
        """From a trace, or from a checkpoint that has gone on from it."""
        options, have = self._options, chains_of(idata).sizes["draw"]
        if settled := [name for name in _SETTLED if name in options]:
            raise TypeError(
                f"`{settled[0]}` is settled by the draws that there are. Leave it out, or sample "
                "anew."
            )
        if "target_accept" in (options | options.get("nuts", {})) and not options.get("tune"):
            raise ValueError(
                "`target_accept` acts in warm-up. Sample anew with it, or give `tune` too."
            )
        check_count("draws", 1 if self._draws is None else self._draws, 1, 10**9)
        least = have + (self._draws or (0 if self._min_ess or self._minutes else DRAWS))
        check_room({"draws": least, "numbers in each": _width(idata)}, _COPIES, "Add fewer draws.")
        if (saved := self._saved()) is None:
            return self._go_on(idata, least, options, Continuation(self._model, idata, options))
        if not _begins_with(saved, idata):
            raise ValueError(f"{self._path} does not begin with these draws. {_ELSEWHERE}")
        if chains_of(saved).sizes["draw"] > have:
            options = {name: value for name, value in options.items() if name != "tune"}
        return self._go_on(saved, least, options, self._resumed(saved, options))

    def _resumed(self, saved: Any, options: dict[str, Any]) -> Continuation:
        try:
            more = Continuation(self._model, saved, options)
        except ValueError as error:
            raise ValueError(f"Cannot go on from {self._path}. {error} {_ELSEWHERE}") from None
        self._say(f"Going on from the {chains_of(saved).sizes['draw']:,} draws in {self._path}.")
        return more

    def _go_on(
        self, idata: Any, least: int, options: dict[str, Any], more: Continuation | None = None
    ) -> Any:
        """Until there are `least` draws in each chain and the goal is met, or a limit is."""
        given = idata if more else None  # if the user has these draws, an error loses none
        most = min(available_memory() / (8 * _COPIES * _width(idata)), 10**9)
        most = max(int(most if self._minutes else min(most, least + _MOST)), least)
        while True:
            have = chains_of(idata).sizes["draw"]
            if not (wanted := self._wanted(idata, least - have)):
                return self._finish(idata, "min_ess" if self._min_ess else "draws")
            if have >= most:
                return self._finish(idata, "limit")
            if not (draws := self._affordable(int(min(wanted, most - have)))):
                is_met = self._min_ess and self._draws is None and not self._wanted(idata, 0)
                return self._finish(idata, "min_ess" if is_met else "minutes")
            try:
                more = more or Continuation(self._model, idata, options)
                began = monotonic()
                idata = more(idata, draws)
                self._pace = (monotonic() - began) / draws
                self._save(idata)
                if chains_of(idata).sizes["draw"] < have + draws:
                    raise KeyboardInterrupt
            except KeyboardInterrupt:
                if idata is given:
                    raise
                return self._finish(idata, "interrupt")
            except Exception as error:
                if idata is given or self._path:
                    raise
                warnings.warn(f"A round of sampling failed: {error!r}", stacklevel=4)
                return self._finish(idata, "interrupt")

    def _wanted(self, idata: Any, lacking: int) -> float:
        """How many further draws the goal seems to need."""
        if self._min_ess is None:
            return math.inf if self._minutes and self._draws is None else max(lacking, 0)
        if lacking > 0:
            return lacking
        have, mixing = chains_of(idata).sizes["draw"], mixing_of(self._result(idata))
        if isinstance(self._min_ess, str):
            share = min(each.ess for each in mixing) / ESS_LIMIT
        else:
            share = min(each.ess_min for each in mixing) / self._min_ess
        if share >= 1 and all(each.agrees for each in mixing):
            return 0
        return max(round(have * np.clip(1.2 / share - 1, *_GROWTH)), _TRIAL)

    def _affordable(self, draws: int) -> int:
        """As many of them as end before the next checkpoint, and before the time is up."""
        if not (self._minutes or self._path):
            return draws
        if self._pace is None:
            return min(draws, _TRIAL)
        if self._path:
            pause = max(_CHECKPOINT_SECONDS, 10 * self._saving)
            draws = min(draws, max(int(pause / self._pace), _FEWEST))
        left = (self._deadline - monotonic() - self._saving) / self._pace
        return int(min(draws, left)) if left >= min(draws, _FEWEST) else 0

    def _result(self, idata: Any) -> Any:
        return self._as_fit(idata) if self._as_fit else idata

    def _saved(self) -> Any:
        if self._path is None or not self._path.exists():
            return None
        return read(self._path).idata if self._as_fit else read_trace(self._path)

    def _save(self, idata: Any) -> None:
        if self._path is None:
            return
        began = monotonic()
        try:
            self._as_fit(idata).save(self._path) if self._as_fit else write_trace(self._path, idata)
        except OSError as error:  # no checkpoint may cost the user the run
            warnings.warn(f"The checkpoint was not written: {error}", stacklevel=2)
        self._saving = monotonic() - began

    def _say(self, message: str, level: int = logging.INFO) -> None:
        if not self._options.get("quiet"):
            _log.log(level, message)

    def _finish(self, idata: Any, reason: str | None = None) -> Any:
        if reason and (self._min_ess or self._minutes or reason == "interrupt"):
            idata = self._explained(idata, reason)
        result = self._result(idata)
        if self._checks and not self._options.get("quiet"):
            for message in last_word(lambda: result):
                self._say(message, logging.WARNING)
        return result

    def _explained(self, idata: Any, reason: str) -> Any:
        """Say why it stopped, and record that in a copy of the trace."""
        posterior = group(idata, "posterior").assign_attrs(stopped_by=reason)
        cause = {
            "min_ess": f"Reached min_ess={self._min_ess}",
            "draws": "Finished in time",
            "minutes": f"The time is up (minutes={self._minutes})",
            "limit": "Stopped at the limit of memory, or of draws without `minutes`",
            "interrupt": "Interrupted",
        }[reason]
        message = f"{cause}, with {posterior.sizes['draw']:,} draws in each chain."
        if self._min_ess:
            mixing = mixing_of(self._result(idata))
            ess, agree = min(each.ess_min for each in mixing), all(each.agrees for each in mixing)
            message += f" The smallest ESS is {ess:.0f}{'' if agree else ', and chains disagree'}."
        is_met = reason in ("min_ess", "draws")
        if is_met or (reason == "minutes" and (self._min_ess, self._draws) == (None, None)):
            self._say(message)
        else:
            warnings.warn(f"{message} That is short of the goal; `extend` goes on.", stacklevel=6)
        return as_trace(groups_of(idata) | {"posterior": posterior})


def _width(idata: Any) -> int:
    """The numbers in one draw of all chains."""
    return sum(each.size for each in chains_of(idata).isel(draw=0).data_vars.values())


def _begins_with(longer: Any, shorter: Any) -> bool:
    """By the last draw of the shorter. Forests of an earlier format have another shape."""
    whole, part = chains_of(longer), chains_of(shorter)
    if whole.sizes["draw"] < part.sizes["draw"]:
        return False
    whole, part = (each.isel(draw=part.sizes["draw"] - 1) for each in (whole, part))
    alike = [name for name in part if name in whole and whole[name].shape == part[name].shape]
    return bool(alike) and all(whole[name].variable.equals(part[name].variable) for name in alike)
