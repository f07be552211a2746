"""From a solver's points to the model and back: the evaluator, its parts, and checkpoints."""
