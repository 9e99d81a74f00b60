"""Sun and Bach (2022), Screening for a reweighted penalized conditional gradient method."""
