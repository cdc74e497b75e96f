"""The HTML report: its findings, the verdict on them, and the page."""

from .build import report
from .verdict import Verdict

__all__ = ["Verdict", "report"]
