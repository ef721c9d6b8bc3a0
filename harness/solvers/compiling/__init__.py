"""How the functions of a kernel become machine code. Kernels use it through `harness.solvers.jit`."""
