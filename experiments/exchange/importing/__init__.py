"""Importing results, from a table or from a benchmarking platform's logs, and storing them."""
