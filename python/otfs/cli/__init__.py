"""Arguments and terminal output of the apps. Private: the apps' flags are the public part."""
