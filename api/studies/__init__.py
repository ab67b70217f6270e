"""Studies that put many questions to one model: checks, sweeps, design and derivatives."""
