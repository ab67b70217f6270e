"""Expressions to Cython source to a compiled module, and the cache."""
