"""Loads that are coloured, or that change with time."""
