"""Errors, units and input checks that every layer uses."""

from isacsim.common.process import environment_kept

# Importing threadpoolctl sets KMP_DUPLICATE_LIB_OK, which would disable an OpenMP check in the user's subprocesses.
with environment_kept():
    import threadpoolctl  # noqa: F401
