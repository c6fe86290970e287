"""Runs a model over all groups: chunks, threads, fits and replicates. Internal."""
