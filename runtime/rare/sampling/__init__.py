"""What the methods share: the request, the stopping rule, and weighted paths."""
