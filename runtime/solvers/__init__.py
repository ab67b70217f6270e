"""From a question about the averaged system to its result."""
