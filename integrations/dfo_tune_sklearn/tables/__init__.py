"""Reading the values in a table, in the same way whoever has parsed the file."""
