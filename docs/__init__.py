"""The manual, which is installed so that the dashboard can show it."""
