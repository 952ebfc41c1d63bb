"""The readers of the key `baths`, and the mending of a lead's computed force constants."""
