"""Averages over energy surfaces that have no closed form."""
