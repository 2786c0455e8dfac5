"""Ground truth, recall and the comparison of methods."""

from .recall import recall_at
from .report import Report, evaluate
from .truth import ground_truth

__all__ = ["Report", "evaluate", "ground_truth", "recall_at"]
