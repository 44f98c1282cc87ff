"""Everything that reads a trace. None of it needs the model."""
