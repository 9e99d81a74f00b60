"""The prox of a whole problem's penalty, in the Euclidean norm and in others."""
