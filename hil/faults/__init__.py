"""The kinds of fault, and the one injector that applies them to readings."""
