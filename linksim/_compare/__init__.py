"""``linksim.compare``: several precoders on the same channels, errors and noise."""
