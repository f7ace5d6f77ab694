"""What every layer stands on: errors, notes, files, threads, progress, and the values that pass between."""
