"""Linear classifiers for spheres and regions."""
