"""Example models. They are installed with the package, so that the dashboard can copy them."""
