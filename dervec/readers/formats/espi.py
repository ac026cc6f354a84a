"""Parses a Green Button (NAESB ESPI) feed, and ties each block of readings to what describes it."""

import re
from bisect import bisect
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from dervec.errors import InputError
from dervec.readers.io.files import text_blocks

_MOST_BYTES = 1 << 30
_MOST_DEPTH = 50
_RESOURCES = "UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters"
# Edited, estimated from another day, interpolated, questionable and projected; Duke uses words.
ESTIMATED = re.compile(r"(?i)7|8|9|10|12|.*(estim|substit).*")


@dataclass(eq=False)
class Resource:
    place: int  # in the feed
    links: dict[str, list[str]]  # those of its entry, by relation
    fields: dict[str, str] = field(default_factory=dict)
    # Each reading's start, duration, value and quality.
    readings: list[tuple[str | None, ...]] = field(default_factory=list)

    def linked(self, *relations: str) -> list[str]:
        return [href for relation in relations for href in self.links.get(relation, [])]


@dataclass(frozen=True)
class Block:
    """An IntervalBlock, with the fields of the resources that it belongs to."""

    point: str  # its usage point's id
    service: dict[str, str]
    reading_type: dict[str, str]
    interval: dict[str, str]
    readings: list[tuple[str | None, ...]]


class _Feed:
    """A parser target that keeps only what is needed, so that no tree is built."""

    def __init__(self, path: Path) -> None:
        self._path, self._depth, self._text, self._count = path, 0, "", 0
        self._links: dict[str, list[str]] = {}
        self._open: list[Resource] = []
        self._reading: dict[str, str] | None = None
        self.resources: dict[str, list[Resource]] = {name: [] for name in _RESOURCES}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self._text = tag.rpartition("}")[2], ""
        self._depth += 1
        if self._depth > _MOST_DEPTH:
            raise InputError(
                f"{self._path} nests over {_MOST_DEPTH} deep, so it is not Green Button data."
            )
        if tag == "IntervalReading":
            self._reading = {}
        elif tag == "entry":
            self._links = {}
        elif tag == "link":
            # One feed may spell an address both in full and from the root of its resources.
            href = re.sub(r"^.*/resource/|^\w+://[^/]*", "", attributes.get("href", "").strip())
            if href := href.strip("/"):
                self._links.setdefault(attributes.get("rel", ""), []).append(href)
        elif tag in self.resources:
            self._count += 1
            self._open.append(Resource(self._count, self._links))
            self.resources[tag].append(self._open[-1])

    def data(self, text: str) -> None:
        self._text += text

    def end(self, tag: str) -> None:
        tag, text, self._text = tag.rpartition("}")[2], self._text.strip(), ""
        self._depth -= 1
        if tag in self.resources:
            self._open.pop()
        elif tag == "entry":
            self._links = {}
        elif self._reading is None:
            if self._open and text:
                self._open[-1].fields.setdefault(tag, text)
        elif tag == "IntervalReading":
            if self._open:
                cells = map(self._reading.get, ("start", "duration", "value", "quality"))
                self._open[-1].readings.append(tuple(cells))
            self._reading = None
        elif tag not in ("quality", "readingQuality"):
            self._reading[tag] = text
        elif text and not ESTIMATED.fullmatch(self._reading.get("quality", "")):
            self._reading["quality"] = text

    def close(self) -> None:
        pass


def _resources(path: Path, encoding: str | None) -> dict[str, list[Resource]]:
    feed, size = _Feed(path), 0
    parser: Any = DefusedXMLParser(target=feed)
    try:
        if path.is_file() and path.stat().st_size > _MOST_BYTES:
            size = _MOST_BYTES
        for block in text_blocks(path, encoding):
            text = block.decode()
            if size == 0:  # it is decoded already, whatever it declares
                text = re.sub(r"^\s*<\?xml\s[^>]*\?>", "", text)
            if (size := size + len(block)) > _MOST_BYTES:
                raise InputError(
                    f"{path} is over the limit of {_MOST_BYTES >> 30} GB for XML. Split it."
                )
            parser.feed(text)
        parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{path} declares XML entities, which dervec refuses. Download it again."
        ) from None
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML: {error}. Download it again.") from None
    return feed.resources


class _Owners:
    """Finds which of some resources another belongs to: by its links, or else by their order."""

    def __init__(self, owners: list[Resource], owned: list[Resource]) -> None:
        self._owners, self._places = owners, [owner.place for owner in owners]
        self._by_self, self._by_related = (self._index(name) for name in ("self", "related"))
        # The order tells only if each owner has a run of its own, all after it or all before.
        runs = {bisect(self._places, resource.place) for resource in owned}
        self._lag = next(
            (lag for lag in (1, 0) if runs == set(range(lag, len(owners) + lag))), None
        )

    def _index(self, relation: str) -> dict[str, list[Resource]]:
        index = defaultdict(list)
        for owner in self._owners:
            for href in owner.linked(relation):
                index[href].append(owner)
        return dict(index)

    def _nearest(self, found: list[Resource], resource: Resource) -> Resource:
        """Some feeds give several resources one address."""
        return next((each for each in found[::-1] if each.place < resource.place), found[0])

    def named_by(self, resource: Resource) -> Resource | None:
        found = filter(None, map(self._by_self.get, resource.linked("related")))
        return next((self._nearest(each, resource) for each in found), None)

    def of(self, resource: Resource) -> Resource | None:
        hrefs = resource.linked("self", "up")
        found = [self._by_related.get(href) for href in hrefs]
        for href in hrefs:
            while href:
                found.append(self._by_self.get(href))
                href = href.rpartition("/")[0]
        if matches := [each for each in found if each]:
            return self._nearest(min(matches, key=len), resource)
        return self.named_by(resource)

    def by_order(self, resource: Resource) -> Resource | None:
        if len(self._owners) == 1:
            return self._owners[0]
        if self._lag is None:
            return None
        return self._owners[bisect(self._places, resource.place) - self._lag]


def _point_ids(points: list[Resource]) -> dict[Resource, str]:
    """The last part of each usage point's address, the whole of it, or its number in the feed."""
    hrefs = [next(iter(point.linked("self")), "") for point in points]
    ids = [href.rpartition("/")[2] for href in hrefs]
    if not all(ids):
        ids = [str(number + 1) for number in range(len(points))]
    elif len(set(ids)) < len(set(hrefs)):
        ids = [href.replace("/", "-") for href in hrefs]
    return dict(zip(points, ids, strict=True))


def read_feed(path: Path, encoding: str | None) -> tuple[list[Block], list[dict[str, str]]]:
    """The blocks that have readings, and the fields of each LocalTimeParameters."""
    found = _resources(path, encoding)
    filled = [block for block in found["IntervalBlock"] if block.readings]
    points, meters, types = (
        _Owners(found[name], found["IntervalBlock"]) for name in _RESOURCES[:3]
    )
    ids, blocks = _point_ids(found["UsagePoint"]), []
    alike = len({str(kind.fields) for kind in found["ReadingType"]}) == 1
    for block in filled:
        meter = meters.of(block) or meters.by_order(block) or block
        kind = types.named_by(meter) or types.named_by(block) or types.by_order(block)
        kind = kind or (found["ReadingType"][0] if alike else None)
        point = points.of(meter) or points.of(block)
        named = re.search(r"UsagePoint/([^/ ]+)", " ".join(block.linked("self", "up")))
        if point is None and (named is None or len(ids) == 1):
            point = points.by_order(block)
        if (found["ReadingType"] and not kind) or (ids and not point and not named):
            lost = "UsagePoint, so its meter is" if kind else "ReadingType, so its unit is"
            raise InputError(
                f"{path}: a block of readings is linked to no {lost} unknown. Download one meter "
                "at a time, or the CSV form."
            )
        name = ids[point] if point else named[1] if named else block.fields.get("servicePointId")
        service, described = (each.fields if each else {} for each in (point, kind))
        blocks.append(Block(name or "", service, described, block.fields, block.readings))
    return blocks, [each.fields for each in found["LocalTimeParameters"]]
