"""Plants and controllers as plain immutable data, and the sampling of a plant."""
