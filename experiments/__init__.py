"""Plan, execute, analyse and export studies."""
