"""Models of a young product that lean on the products before it, its references.

`bounded` is the published method, `launch-cmle`, with its bounds in `references`. `posterior` is our own, `launch`,
with its likelihood in `intensity` and the shape of its prior in `kernels`.
"""
