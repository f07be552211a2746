"""Importing a table of results: matching its columns, reading its runs, and storing them."""
