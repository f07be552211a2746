"""The web server around the dashboard, and who may reach it."""
