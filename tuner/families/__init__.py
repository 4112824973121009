"""Controller families. Each module here lists its own in FAMILIES, so a new family is one file."""
