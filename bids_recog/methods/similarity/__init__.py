"""Pattern similarity in spheres and regions."""
