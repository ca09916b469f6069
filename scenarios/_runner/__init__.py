"""The machinery behind every scenario: command line, workers, storage and report."""
