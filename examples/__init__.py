"""The examples. Each module defines a `model`, and `fpgen example` writes it out."""
