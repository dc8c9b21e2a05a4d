"""What the commands compute: a table or a store in, a typed result out.

Keyword arguments are named as the flags are, and an InputError names them as flags. Nothing here
prints. The table readers and the store are slow to import, so a workflow that can do without them
imports them where it first needs them.
"""
