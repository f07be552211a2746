"""An equation model while it is being written.

A `Draft` holds only what was typed and uploaded. `propose` completes it to a `Form`, and `ModelTrial`
checks that and saves it as a model file.
"""
