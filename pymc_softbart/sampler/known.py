"""What a caller can tell the sampler, so that it need not probe for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Known:
    """How one forest enters the log-density. A wrong claim costs speed, and never exactness.

    Attributes
    ----------
    gaussian : bool or None
        Give it only where the log-density is a sum over rows and has a gradient in f. It then says
        whether each row's term is quadratic in f, once any precisions of a mixture are drawn.
    offsets : mapping
        For other parameters by name: True if a change in one acts as a change in f, as with a
        linear term or a group effect, and False if it neither does so nor multiplies f. Those
        that are not named are probed.
    effort : float
        The share of the usual sweeps that it gets, where it has little to fit.
    """

    gaussian: bool | None = None
    offsets: Mapping[str, bool] = field(default_factory=dict)
    effort: float = 1.0
