"""Plots of curves, sweeps, sensitivities and fits, as functions on plain data. Importing one loads matplotlib."""
