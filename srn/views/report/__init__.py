"""The report: one page for a design review."""
