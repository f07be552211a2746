"""Formulas as modellers write them: what they may do, parsing them, and compiling them."""
