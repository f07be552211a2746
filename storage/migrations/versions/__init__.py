"""Alembic revisions: one file for each format of the database."""
