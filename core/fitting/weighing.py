from eacop.fitting.noise import with_raw_residuals

__all__ = ["with_raw_residuals"]
