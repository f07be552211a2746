"""Preparing and integrating SBML models. Only `files` and `settings` work without the `petab` extra."""
