"""Frames in, arrays out; arrays in, tidy frames out. Internal."""
