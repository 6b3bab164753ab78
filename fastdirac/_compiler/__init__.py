"""The kernel compiler: from arithmetic on traced vectors, and a nest of loops round it, to machine code."""
