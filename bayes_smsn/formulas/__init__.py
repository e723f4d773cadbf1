"""From the text of a formula to its design matrix. No text is ever run as Python."""
