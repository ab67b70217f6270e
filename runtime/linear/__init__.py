"""A linear system as matrices, and its exact laws."""
