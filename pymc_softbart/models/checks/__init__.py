"""Holding a model against data: rows that it was not fitted on, and outcomes that it replicates."""
