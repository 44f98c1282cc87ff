"""The PyMC side: the term, its ops, and the step that samples it."""
