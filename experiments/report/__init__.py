"""Tables, figures and documents, made the same way for pages, the command line and notebooks."""
