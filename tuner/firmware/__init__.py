"""The arithmetic and the hardware that a controller runs on, and the checks of the loop as it is emitted."""
