"""The sections that datasets gain if the study is an interface, which is periodic in a plane.

`crystal_model.py` is that of `model`, `per_area.py` that of `landauer`, `interface_curves.py` that of
`transport_curves`, and `interface_verdict.py` that of `comparison`. The costly work on which the last three
rest is the stage `wave_vectors`.
"""
