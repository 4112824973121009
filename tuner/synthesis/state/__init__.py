"""State-space design: gains by placement or from a cost, observers, and the controller that they make."""
