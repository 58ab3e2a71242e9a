"""Names come from files and devices, so they reach the terminal as text and nothing else."""


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
