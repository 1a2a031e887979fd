"""What a run is asked to do: a small class per stage, and the config file."""
