"""Running users' own code: their model scripts, and their methods as functions or as files."""
