"""What is stored and how: key names, codecs, versions and migrations."""
