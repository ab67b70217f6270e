"""The diffusion of the slow variables: its coefficients, ends, safe set and starts."""
