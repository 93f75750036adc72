"""One interface, and the heads behind it: the sphere, a voxel head and an imported lead field."""
