"""Results on their way out (CSV, Markdown, LaTeX, xlsx) and in (other optimisers' tables)."""
