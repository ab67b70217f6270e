"""How well the assumptions of averaging hold."""
