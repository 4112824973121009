"""Measuring a sampled closed loop, and deciding from the measurement whether it meets a job."""
