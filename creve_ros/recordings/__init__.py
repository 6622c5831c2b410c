"""Reading recorded files as records, and writing results."""
