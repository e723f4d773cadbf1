"""What a fit offers: predictions, summaries, checks and files."""
