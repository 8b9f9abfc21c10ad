"""A page's prose, as a reader gets it."""

import html
import re

_NUMBER = re.compile(r"(?<![\w.,:])\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def paragraphs(page):
    """Without tables, code and citations."""
    page = re.sub(r'(?s)<(style|script|table|svg)\b.*?</\1>|<code>.*?</code>|<div class="cite">.*?</div>', "", page)
    found = re.findall(r"(?s)<(p|li|figcaption|summary)\b[^>]*>(.*?)</\1>", page)
    return [" ".join(html.unescape(re.sub(r"<[^>]*>", "", inner)).split()) for _, inner in found]


def crowded_sentences(page):
    """Those with over three numbers."""
    sentences = (each for text in paragraphs(page) for each in re.split(r"(?<=[.?]) (?=[A-Z(-])", text))
    return [each for each in sentences if len(_NUMBER.findall(each)) > 3]
