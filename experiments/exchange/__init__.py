"""Results on their way out, as files, and on their way in, from other optimisers' tables."""
