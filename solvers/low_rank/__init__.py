"""The method that keeps a matrix in factors, and finds its rank."""
