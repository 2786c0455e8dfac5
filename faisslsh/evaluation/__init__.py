"""Ground truth, the papers' measures, and the comparison of methods."""

from .comparison import Comparison, compare
from .hamming import angle_mse, precision_recall, radius_truth
from .recall import recall_at
from .report import Report, evaluate
from .truth import ground_truth

__all__ = [
    "Comparison",
    "Report",
    "angle_mse",
    "compare",
    "evaluate",
    "ground_truth",
    "precision_recall",
    "radius_truth",
    "recall_at",
]
