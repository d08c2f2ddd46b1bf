"""The last step of a pipeline, and its decisions by window and by episode."""

from ._threshold import ThresholdClassifier

__all__ = ["ThresholdClassifier"]
