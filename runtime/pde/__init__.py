"""The backward Kolmogorov and Fokker-Planck equations of any `Process`."""
