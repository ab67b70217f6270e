"""Maps the safe region to a box, and divides that into elements."""
