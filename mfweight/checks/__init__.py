"""The warnings that judge a survey, its weights or its estimates."""
