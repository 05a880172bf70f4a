"""Operations whose numbers wait for the means: the steps and readings of a nonlinear model.

The plan's structure is known ahead, because delays do not depend on the state. Just before such an operation
runs, its equations are evaluated and differentiated at the current means, and its matrices, known part and
noise are written into the program. It is then an ordinary append or observe.
"""
