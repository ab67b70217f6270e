"""Closed-form averages over a group's energy surface."""
