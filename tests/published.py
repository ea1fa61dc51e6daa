"""Invented tables in the layouts of their publishers, and a way to read side files without pricing."""

import re
import shlex
from pathlib import Path

import numpy as np

from jaxreset._book.advice import Voice
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.notices import Weight
from jaxreset._book.settings import Reading

AGES = np.arange(111)
MALE, FEMALE = (np.round(1 - np.exp(-0.00022 - 2.864e-6 * 1.124 ** (AGES - younger)), 6) for younger in (0, 4))
_FIELDS = {"mortality": "mortality", "lapses": "lapse", "curves": "rate"}


def survivors(rates):
    return 100_000 * np.cumprod(np.append(1, 1 - rates[:-1]))


def lines(form, ages=AGES, between="\n"):
    """A line for each age, from a format that may name x, and q, m, p, l, d or e for men, or with an f for women."""
    columns = {"x": AGES}
    for sex, q in (("", MALE), ("f", FEMALE)):
        alive = survivors(q)
        own = {"q": q, "m": -np.log1p(-q), "p": 1 - q, "l": alive, "d": alive * q, "k": 1000 * q}
        columns |= {name + sex: values for name, values in (own | {"e": np.cumsum(alive[::-1])[::-1] / alive}).items()}
    rows = (form.format(y=age + 1, **{name: values[age] for name, values in columns.items()}) for age in ages)
    return between.join(rows) + "\n"


def read(what, content, name="file.csv", field=None, **keywords):
    """The catalogue of a side file, which is given as text or as anything that its keyword takes."""
    if isinstance(content, str):
        Path(name).write_text(content, encoding="utf-8")
    with Voice.COMMAND.speaking():
        files = SideFiles(Reading.given(**{what: name if isinstance(content, str) else content}, **keywords))
    return files.catalogues[field or _FIELDS[what]]


def said(catalogue, name, weight=Weight.DOUBT):
    return " ".join(
        Voice.COMMAND.say(notice.text) for notice in catalogue.entries[name].notices if notice.weight == weight
    )


def followed(message, flag="--unit", which=0):
    """The keywords that do as a flag in a message advises."""
    field, value = shlex.split(re.findall(rf"{flag} ('[^']+'|\S+[^\s.,])", str(message))[which])[0].split("=")
    return {f"{flag[2:]}s": {field: value}}


def xtbml(*parts, name="Invented, ANB", content="Insured Lives Mortality", scaling=0):
    """Each part is a description, its axes, and its rates by row: a number, or a mapping from columns."""

    def cells(rates):
        return "".join(f'<Y t="{key}">{"" if rate is None else rate}</Y>' for key, rate in rates.items())

    text = f'<?xml version="1.0"?><XTbML><ContentClassification><TableIdentity>9001</TableIdentity><TableName>{name}'
    text += f"</TableName><ContentType>{content}</ContentType></ContentClassification>"
    for description, axes, rows in parts:
        values = f"<Axis>{cells(rows)}</Axis>"
        if isinstance(next(iter(rows.values())), dict):
            values = "".join(f'<Axis t="{row}"><Axis>{cells(own)}</Axis></Axis>' for row, own in rows.items())
        text += f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor>"
        text += f"<TableDescription>{description}</TableDescription>"
        text += "".join(f'<AxisDef id="{axis}"/>' for axis in axes) + f"</MetaData><Values>{values}</Values></Table>"
    return text + "</XTbML>"


def exported(*parts, name="Invented – Male, ANB", content="Insured Lives Mortality", scaling=0):
    """The same, as the Society's CSV."""
    text = f'Table Name:,"{name}"\nTable Identity:,9001\nContent Type:,{content}\nComments:,"One, and\ntwo"\n'
    for number, (description, axes, rows) in enumerate(parts, 1):
        rows = {row: own if isinstance(own, dict) else {1: own} for row, own in rows.items()}
        columns = sorted({column for own in rows.values() for column in own})
        text += f'\nTable # ,{number}\nTable Description:,"{description}"\nScaling Factor:,{scaling}\n'
        text += f'"Row, Column (if applicable)->id:",{",".join(axes)}\n\nRow\\Column,{",".join(map(str, columns))}\n'
        text += "".join(f"{row},{','.join(str(own.get(n) or '') for n in columns)}\n" for row, own in rows.items())
    return text
