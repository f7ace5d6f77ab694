"""From each platform's table to aligned batches of log2 measurements."""
