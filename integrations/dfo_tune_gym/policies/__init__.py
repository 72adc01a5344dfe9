"""What a policy is made of, and its file. NumPy alone runs one."""
