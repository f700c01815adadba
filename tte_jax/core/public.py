"""The part of the core that users see."""

from .result import Result
from .runner import batching
from .status import FitWarning, Status

__all__ = ["FitWarning", "Result", "Status", "batching"]
