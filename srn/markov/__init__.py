"""Solvers that see only arrays."""
