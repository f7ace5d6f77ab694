"""The command line: it parses, calls the API and prints. Nothing heavy is imported before a command runs."""
