"""What is computed from a result: tests, diagnostics, validation and panel design."""
