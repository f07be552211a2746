"""An equation model while it is being written.

A `Draft` holds what was typed and uploaded, in the shape of a model file. `propose` completes it to a `Form`,
and `ModelTrial` gives that to the model's own reader, and saves it. `plan` does the same for one planned run.
"""
