"""What a sweep does at one place: butterflies, the factors of T and W, and the terms of series."""
