"""A result in words and text tables. Internal."""
