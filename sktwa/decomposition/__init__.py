"""From beats to a few numbers a beat, and on to their spectra."""

from ._bands import band_ratio
from ._beatquency import BeatquencySpectrum
from ._cpd import CPDFactors, CPDTensorizer
from ._kl import KLTransformer
from ._lms import LMSTransformer

__all__ = [
    "BeatquencySpectrum",
    "CPDFactors",
    "CPDTensorizer",
    "KLTransformer",
    "LMSTransformer",
    "band_ratio",
]
