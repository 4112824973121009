"""A design shown to people: in the terminal, as plots, and as one HTML page."""
