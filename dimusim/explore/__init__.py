"""The page of `dimusim explore`. It calls the public interface alone, and holds no physics."""
