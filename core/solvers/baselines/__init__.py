"""The methods to compare with: other libraries' solvers, multistart, and a reconstruction of SSm."""
