"""Simulated data and power analysis. Internal, but for what `polarmed` exports."""
