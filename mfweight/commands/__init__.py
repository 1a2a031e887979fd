"""A module per command: settings in, a report and files to write out."""
