"""The job: its one schema, its readers, and the problem that it describes."""
