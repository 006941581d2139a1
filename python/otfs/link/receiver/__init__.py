"""The receiver, a stage to a file, in the order of the signal: find, align, estimate, detect,
decode and assemble. `_plan` says what to try on a burst, `_loop` tries it, and `_chain` runs a
stream through it all.
"""
