"""Noise that is a mixture of Normals with a mean of 0, and the step that samples its shape."""
