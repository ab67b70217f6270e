"""The methods of a compiled model, one family of questions to a file."""
