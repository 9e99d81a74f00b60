"""Sun and Bach (2020), Safe screening for the generalized conditional gradient method."""
