"""Estimates small failure probabilities of the original system."""
