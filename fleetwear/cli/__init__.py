"""One module per command. Each loads heavy libraries only when it runs."""
