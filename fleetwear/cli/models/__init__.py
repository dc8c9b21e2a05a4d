"""The commands that show and judge a model."""
