"""Reads the files that engineers hold. Nothing is evaluated, and nothing here needs SymPy."""
