"""Running studies: a detached coordinator, its workers, and the process that logs to MLflow."""
