"""From completed tables to a result."""
