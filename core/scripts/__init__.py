"""Running a user's Python file, be it a model or a method."""
