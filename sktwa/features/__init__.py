"""Stages that measure alternans, and give a table with a row a record."""

from ._beatquency import BeatquencyFeatures
from ._calibrated import CalibratedFeatures
from ._correlation import CorrelationFeatures
from ._demodulation import DemodulationFeatures
from ._ensm import EnSMFeatures
from ._exercise import measure_exercise
from ._fusion import SVDFusion
from ._klt_course import course_correlation, klt_course
from ._kscore import KScoreFeatures
from ._llr import LLRFeatures
from ._mma import MMAFeatures
from ._sliding import SlidingSpectralFeatures
from ._spectral import SpectralFeatures
from ._tslope import TSlopeFeatures

__all__ = [
    "BeatquencyFeatures",
    "CalibratedFeatures",
    "CorrelationFeatures",
    "DemodulationFeatures",
    "EnSMFeatures",
    "KScoreFeatures",
    "LLRFeatures",
    "MMAFeatures",
    "SVDFusion",
    "SlidingSpectralFeatures",
    "SpectralFeatures",
    "TSlopeFeatures",
    "course_correlation",
    "klt_course",
    "measure_exercise",
]
