"""The `tuner` command. Modules here import the rest of the package late, so that it starts at once."""
