"""The dashboard: its server, the shell around the pages, the pages, and the widgets that they share."""
