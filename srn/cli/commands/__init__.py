"""One module a command. Each defines `command`, and is found by its name."""
