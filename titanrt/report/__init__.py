"""One page about a fit, which needs no other file and can be sent to a colleague."""

from titanrt.report.page import write_report

__all__ = ["write_report"]
