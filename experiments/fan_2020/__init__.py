"""Fan, Jeong, Sun and Friedlander (2020), Atomic decomposition via polar alignment."""
