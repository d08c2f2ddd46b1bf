"""Pictures in scikit-learn's manner: build one with a ``from_…`` method, and keep its artists."""

from ._alternans import AlternansDisplay
from ._comparison import AmplitudeDisplay, ComparisonDisplay
from ._components import CPDDisplay, KLBasisDisplay, KLReconstructionDisplay
from ._course import CourseDisplay, TrendDisplay
from ._ecg import ECGDisplay
from ._search import SearchDisplay
from ._spectrum import SpectrogramDisplay, SpectrumDisplay

__all__ = [
    "AlternansDisplay",
    "AmplitudeDisplay",
    "CPDDisplay",
    "ComparisonDisplay",
    "CourseDisplay",
    "ECGDisplay",
    "KLBasisDisplay",
    "KLReconstructionDisplay",
    "SearchDisplay",
    "SpectrogramDisplay",
    "SpectrumDisplay",
    "TrendDisplay",
]
