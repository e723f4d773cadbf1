"""The paper's application: countries clustered by their emissions in seven sectors."""
