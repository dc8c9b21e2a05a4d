"""The compiler's options for the kernels of the policy."""

# For kernels that only kernels call: the wrappers for Python are much of the compile time.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
OUTER = {"no_cfunc_wrapper": True, "error_model": "numpy"}
# For kernels that allocate nothing: counting references would take a good part of their time.
BARE_INNER, BARE_OUTER = {**INNER, "_nrt": False, "forceinline": True}, {**OUTER, "_nrt": False}
