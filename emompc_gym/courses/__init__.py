"""Race tracks and routes: their shapes, their files and their pictures. They know no vehicle."""
