"""What is known of a radar's set-up: the value and the state of each quantity, and the faults that were found."""
