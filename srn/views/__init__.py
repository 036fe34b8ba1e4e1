"""What people look at: tables, diagrams, plots and the report."""
