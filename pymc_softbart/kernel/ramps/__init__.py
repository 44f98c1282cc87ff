"""The monotone part: a sum of ramps, each of which moves one way in the monotone columns."""
