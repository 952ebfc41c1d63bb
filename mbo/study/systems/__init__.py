"""The forms in which a resolved study holds its `system`, each of which builds a Hamiltonian.

A new form is a subclass of `SystemForm`, a line in `systems.AnySystem`, and a reader in
`mbo.study.reading.systems`. Nothing here imports a reader, so that editing one reruns no solver.
"""
