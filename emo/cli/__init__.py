"""The ``emo`` command: arguments in, text out. Private."""
