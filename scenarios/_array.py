"""Users' copies of the first release's ber.py import this."""

from scenarios import ArrayFlags as ArrayFlags
