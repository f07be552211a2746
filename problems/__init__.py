"""Built-in problems and users' model files."""
