"""Results to text, JSON, CSV, Markdown and HTML. Computes nothing."""
