"""What another platform would have read, and the scores of signatures on it."""
