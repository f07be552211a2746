"""Child processes: the one way in which they are started, watched, kept and ended."""
