"""Plots of plain arrays. They lie below the results, which can therefore plot themselves."""
