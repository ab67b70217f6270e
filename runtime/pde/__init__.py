"""Solvers of the averaged system's backward equations."""
