"""The rows of a pair's state, three to a vector.

They are the separation, its velocity, the two angular velocities, and then the axes of the first molecule
and of the second.
"""

POSITION, VELOCITY, SPIN_A, SPIN_B, AXES = 0, 3, 6, 9, 12
