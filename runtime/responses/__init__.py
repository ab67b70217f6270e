"""The original system's responses, whatever `safe` says: statistics, spectra and fatigue."""
