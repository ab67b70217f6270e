"""Model, Wong-Zakai correction, Ito's rule and averaging. SymPy only; writes no code."""
