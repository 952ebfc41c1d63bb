"""The commands `mbo run`, `mbo paper`, `mbo check` and `mbo init`, and what they print."""
