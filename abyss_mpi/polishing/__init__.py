"""Every base of the scaffolds is checked against the reads. Start at `polish` in build.py.

placing         where each read lies, and whether it is tied to that copy of a repeat
thin            the sites that few reads settle, where each base's quality matters
fitting         how a read aligns at its place
observations    what each read says about the bases under it
consensus       the base that the reads call at each site, and any reason to doubt it
false_joins     the places that no fragment crosses, since those from both sides go elsewhere
meeting_ends    the places where two linear molecules ran together
editing         the calls applied to the draft, and its weak ends trimmed
"""
