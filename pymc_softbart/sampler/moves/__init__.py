"""The moves of a draw. Each leaves the posterior invariant, and knows nothing of warm-up."""
