"""The tests that need only a radar's clouds: of its Doppler's field, sign, scale and limit, and its unit of range."""
