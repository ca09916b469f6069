"""What every other folder builds on: input checks, error types and safe writing."""
