"""Our own database, which is the record of every study and run."""
