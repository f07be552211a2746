"""The sections of the Launch page."""
