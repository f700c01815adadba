"""The part of the engine and the results that users see."""

from ..results.result import Result
from ..results.status import FitWarning, Status
from .devices.settings import batching

__all__ = ["FitWarning", "Result", "Status", "batching"]
