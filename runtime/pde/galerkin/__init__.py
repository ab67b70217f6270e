"""Backward problems in two amplitudes and a phase, by a weighted Galerkin method."""
