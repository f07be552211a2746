"""Figures. Most are defined once as a `Chart`, which Plotly or Matplotlib then draws."""
