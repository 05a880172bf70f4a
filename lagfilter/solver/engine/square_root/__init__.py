"""A second engine for the same programs, which never subtracts one variance from another.

It holds the values as x = base + Dᵀδ, where δ has independent coordinates of unit variance, and changes D
only by rotations. So a reading may shrink a variance by any factor, as the first one after a gap does. It
costs O(N²) for each new value as well as each reading, so it runs only where the usual engine loses digits.
"""
