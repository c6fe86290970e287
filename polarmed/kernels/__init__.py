"""Compiled numerics: arrays in, arrays and status codes out. Internal."""
