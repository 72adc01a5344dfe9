"""What makes a validation score too good: copies, repeated entities, time, and leaks."""
