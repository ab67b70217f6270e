"""Importance sampling for linear systems, and equivalent linearisation."""
