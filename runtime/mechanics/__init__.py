"""The Hamiltonian system: rest, modes, potential wells, energy surfaces and barriers."""
