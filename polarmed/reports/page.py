"""The entry point of reports."""

from polarmed.reports.formats import write_report

__all__ = ["write_report"]
