"""A new project's settings, drafted from the files in its folder."""
