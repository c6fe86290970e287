"""Files as people save them, read right or refused with the cause. Internal, but for `scan`."""

from polarmed.readers.source import scan

__all__ = ["scan"]
