"""The sections of the History page."""
