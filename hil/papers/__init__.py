"""The papers' studies, run afresh. One module a paper has its `CITATION` and its `figures()`."""

PAPERS = ("li-2014", "li-2015", "darmis", "khalili-abur", "ayiad")
