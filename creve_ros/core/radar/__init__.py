"""What belongs to one radar: its gate, Doppler step, noise, wrapping and own-body returns."""
