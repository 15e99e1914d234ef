"""The target: elements, materials, screening of the nucleus, and the electrons."""
