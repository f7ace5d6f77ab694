"""The result: its schemas, its parts, its directory, and tables written for users."""
