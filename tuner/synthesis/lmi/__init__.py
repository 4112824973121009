"""Linear matrix inequalities: a solver proposes, and `certificate.slack` decides without it."""
