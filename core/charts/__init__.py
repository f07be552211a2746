"""Charts as plain data, and their Plotly figures. Only `interactive` imports Plotly."""
