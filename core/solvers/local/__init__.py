"""Local searches, and the finite differences and quadratic programmes that they share."""
