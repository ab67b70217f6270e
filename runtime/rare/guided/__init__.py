"""Importance sampling by Doob's h-transform of the averaged system."""
