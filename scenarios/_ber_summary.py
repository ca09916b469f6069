"""Users' copies of the first release's ber.py import this."""

from scenarios.ber import summarize as summarize
