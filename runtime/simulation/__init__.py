"""Drives the generated simulators."""
