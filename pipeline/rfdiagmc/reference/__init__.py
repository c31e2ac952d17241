"""What needs no sampling: the free electrons of a series, Hartree–Fock, and low orders by FFT."""
