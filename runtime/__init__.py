"""Loads a built module and solves with it. Never imports SymPy, Cython or the generator."""
