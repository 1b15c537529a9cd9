"""Any text in LaTeX, as text. It compiles with pdflatex, and needs no package."""

import re
import unicodedata
from functools import lru_cache

from caviar_mc.phrases import one_line


def _pairs(text: str) -> dict[str, str]:
    """Commands by character, from words such as `≤le`: a character, then the command's name."""
    return {word[0]: word[1:] for word in text.split()}


_IN_MATH = _pairs(
    """≤le ≥ge ≠ne ≈approx ≃simeq ≅cong ≡equiv ∼sim ∝propto ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot ⋅cdot
    ∗ast ∘circ •bullet ⊗otimes ⊕oplus ∞infty √surd ∑sum ∏prod ∫int ∂partial ∇nabla ∆Delta ∈in ∉notin
    ⊂subset ⊆subseteq ⊃supset ⊇supseteq ∩cap ∪cup ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊥perp
    ⊤top ∣mid ‖Vert ⟨langle ⟩rangle →to ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇐Leftarrow
    ⇔Leftrightarrow ↑uparrow ↓downarrow ℓell µmu ϵepsilon εvarepsilon ϕphi φvarphi ϑvartheta
    ςvarsigma ϱvarrho †dagger ‡ddagger ⩽le ⩾ge"""
)
_IN_TEXT = _pairs(
    """\\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar …ldots ßss
    æae ÆAE œoe ŒOE øo ØO łl ŁL ıi §S ¶P £pounds €texteuro ¥textyen ©copyright ‰textperthousand
    –textendash —textemdash ‘textquoteleft ’textquoteright “textquotedblleft
    ”textquotedblright"""
)
_LATEX = {
    **{character: f"$\\{name}$" for character, name in _IN_MATH.items()},
    **{character: f"\\{name}{{}}" for character, name in _IN_TEXT.items()},
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After \\ the first three would start an argument, and after ! or ? the last makes a ligature.
    **{character: f"{{{character}}}" for character in "[]*`"},
    **{"−": "$-$", "°": r"$^\circ$", "′": "$'$", "⁄": "/", "‐": "-", "‑": "-"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}
_GREEK = re.compile("GREEK (?:SMALL|CAPITAL) LETTER ([A-Z]+)")
_GREEK_RANGE = "\u0391", "\u03c9"
# Combining marks, with their commands over a Latin letter and over a Greek one.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_MATH_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


@lru_cache(maxsize=4096)  # a table repeats its entries
def latex_text(text: str) -> str:
    clusters: list[str] = []
    for character in unicodedata.normalize("NFC", one_line(text)):
        if clusters and unicodedata.combining(character):
            clusters[-1] += character
        else:
            clusters.append(character)
    return re.sub("-(?=-)", "-{}", "".join(map(_or_stand_in, clusters)))


def _or_stand_in(cluster: str) -> str:
    """XeLaTeX and LuaLaTeX get any character itself, and pdflatex its bare letter or its number."""
    if (known := _known(cluster)) is not None:
        return known
    bare = _known(unicodedata.normalize("NFD", cluster)[0])
    stand_in = bare or f"{{[}}U+{ord(cluster[0]):04X}{{]}}"
    own = _LATEX.get(cluster[0], cluster[0]) + cluster[1:] if cluster[0].isascii() else cluster
    return rf"\ifdefined\Umathchar{{}}{own}\else{{}}{stand_in}\fi{{}}"


def _known(cluster: str) -> str | None:
    """A character with its accents, in commands that every LaTeX has."""
    if cluster in _LATEX or cluster.isascii():
        return _LATEX.get(cluster, cluster)
    decomposed = unicodedata.normalize("NFD", cluster)
    if mark := decomposed[1:]:
        letter = _known(decomposed[0]) or ""
        if letter.startswith("$") and mark in _MATH_ACCENTS:
            return f"$\\{_MATH_ACCENTS[mark]}{{{letter.strip('$')}}}$"
        is_plain = letter.isalpha() and mark in _ACCENTS
        return f"\\{_ACCENTS[mark]}{{{letter}}}" if is_plain else None
    greek = _GREEK.fullmatch(unicodedata.name(cluster, ""))
    if greek and _GREEK_RANGE[0] <= cluster <= _GREEK_RANGE[1]:
        name = greek[1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if cluster.isupper() else name.lower()}$"
    if (simpler := unicodedata.normalize("NFKC", cluster)) == cluster:
        return None
    parts = list(map(_known, simpler))  # of such as ², ½ and ℝ
    if None in parts:
        return None
    script = _SCRIPTS.get(unicodedata.decomposition(cluster).split(" ")[0])
    text = "".join(filter(None, parts))
    return f"\\{script}{{{text}}}" if script else text
