"""Test devices that are written from Mech-Mind's own tables, and the workflows against them.

The devices import nothing from visionclient and share no code with its simulators. Each offset is
a literal from the vendor's table, so a misreading in the client cannot cancel out here.

Those in `image`, `registers` and `sockets` are sound, and run the commands of `software`. The two
stepped ones use the same tables, and a test gives them awkward habits. `wires` has their clients.
"""
