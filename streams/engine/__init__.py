"""The one engine behind the worker and the replay. It knows no Faust, files or wall clock."""
