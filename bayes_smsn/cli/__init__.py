"""The `bayes-smsn` command."""
