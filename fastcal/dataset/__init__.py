"""From each platform's table to aligned chunks of log2 measurements."""
