"""The schedule of warm-up, in draws from its start: PyMC 5 does not say how long it will be."""

CLIMB = 40  # until here, expand at the current fit
SPARSE_FROM = 50
ROUGH_FROM = 50  # started with the soft trees, the rough part would take their smooth signal
ROUGH_TRIAL = 130  # until here it is swept at every draw, however small it is
SHORTEST = 60  # forests that start blank get this many, whatever `tune` is
PACE_FROM = 100  # the number of sweeps follows the rate of accepted moves
RESCUE = 200  # until here, a chain that sticks climbs again
JOINT_UNTIL = 200  # then offsets are left to NUTS, until warm-up ends
SURVEYS = (10, 30, 100, 200, 400)  # probe the log-density anew
REFRESH = 50  # draws between costly expansions


def learning_rate(draw: int) -> float:
    """The weight of a new draw in running means, which remember the last quarter of warm-up."""
    return 1.0 if draw < CLIMB else 4 / (draw - CLIMB + 16)
