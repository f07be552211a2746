"""The built-in problems. Each suite lists its `ENTRIES`, and has a `build(entry, noise)`."""
