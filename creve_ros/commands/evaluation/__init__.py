"""`creve evaluate`: all methods against truth."""
