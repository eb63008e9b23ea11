"""The commands, in modules that each come with `register(app)`.

All are imported for `--help`, so each imports its heavy parts inside the command's function.
"""
