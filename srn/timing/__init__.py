"""Time that is not exponential: the laws of delays, and solvers for chains that have clocks."""
