"""File formats: text in, a net out, and back. `registry` chooses among them."""
