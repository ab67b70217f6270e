"""The generator on one mesh, its resolvent, and steps in time."""
