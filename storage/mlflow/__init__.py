"""MLflow: the mirror that every run is logged to, and the history that is read back from it."""
