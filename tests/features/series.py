"""Beats whose alternans is known exactly."""

import dataclasses

import numpy as np

from sktwa import Beats

FS = 250
HALF_SINE = np.sin(np.pi * (np.arange(75) + 0.5) / 75)
RMS = 0.5**0.5  # of the half-sine


def abab(n_beats=128, amplitude_uv=20.0, weights=(1.0,), noise_uv=0.0, seed=0, t_uv=300.0):
    """Return (beat, lead, time) waves whose A − B is a half-sine, which may vary by beat."""
    swing = (-1.0) ** np.arange(n_beats) * amplitude_uv / 2
    waves = (t_uv + np.outer(swing, weights))[..., np.newaxis] * HALF_SINE
    return waves + np.random.default_rng(seed).normal(0, noise_uv, waves.shape)


def as_beats(waves, rr_s=0.8, **options):
    return Beats.from_array(waves, rr_s * np.arange(len(waves)), FS, **options)


def with_runs(beats, runs):
    return dataclasses.replace(beats, rhythm=dataclasses.replace(beats.rhythm, runs=runs))


def row(stage, waves, **options):
    return stage.transform([as_beats(waves, **options)])[0]
