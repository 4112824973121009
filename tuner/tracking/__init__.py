"""Designs as MLflow runs. MLflow itself is imported only when a store is opened."""
