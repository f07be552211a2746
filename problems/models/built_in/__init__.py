"""The built-in problems that are written as equation models. `suites/bio` lists them."""
