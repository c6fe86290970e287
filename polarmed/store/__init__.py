"""The result folder: its format, and writing and opening it. Internal."""
