"""The averages over energy surfaces that have no closed form."""
