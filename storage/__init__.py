"""The record of studies and runs, and its mirror in MLflow."""
