"""The live link between an instrument and the engine.

Here are the instrument's side (client, scheduler) and what both sides use (sockets, keys).
"""
