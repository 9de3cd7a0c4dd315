"""Makes the files that ship with a release, or that pin one."""
