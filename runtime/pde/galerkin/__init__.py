"""Backward problems in three variables that collocation cannot take, by weighted Galerkin
methods."""
