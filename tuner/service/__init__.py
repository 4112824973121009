"""Jobs over HTTP, on the runner of the command line."""
