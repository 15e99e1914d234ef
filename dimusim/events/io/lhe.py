"""Les Houches files: the header, the <init> block, and the events between them and the closing tag."""

import math
import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple
from xml.sax.saxutils import escape

from dimusim.events.io import weights
from dimusim.events.io.compression import TextFile
from dimusim.events.io.lhe_event import LheEvent, weight_name, with_scaled_weights
from dimusim.events.io.source import (
    DamageError,
    EventCounts,
    Header,
    InputBlock,
    ReadOptions,
)
from dimusim.events.io.text_events import REAL, TextBlock, event_name, quoted, real, reals, refusal
from dimusim.results.sample import Sample
from dimusim.support import limits
from dimusim.support.errors import InputError, located

CLOSING = "\n</LesHouchesEvents>"
_INIT = re.compile(
    rf"(<init(?:\s[^>]*)?>)\s*+(?:#[^\n]*+\s*+)*+((?:{REAL}\s++){{10}})(.*?)</init\s*>", re.DOTALL
)
_BETWEEN = r"(?:\s++|#[^\n]*+|<!--.*?-->|</?eventgroup[^>]*+>)*+"
_OPENING = re.compile(rf"{_BETWEEN}<event(?:\s[^<>]*+)?+>", re.DOTALL)
_ENDING = re.compile(rf"({_BETWEEN})</LesHouchesEvents\s*>(.*)", re.DOTALL)
_NAMED_TAGS = re.compile(r"<(?:wgt|weight)(\s[^>]*)>")
_STRATEGY, _PROCESS_COUNT = 8, 9  # places in the first line of <init>
_IN_PB = (1, 4)  # the strategies under which the mean weight is the cross section


class LheFile:
    def __init__(self, file: TextFile, selection: ReadOptions) -> None:
        self._file, self._codes = file, selection.atom_codes
        self.counts, self.trailer, self._header_text = EventCounts(), "", ""
        self.header = Header("lhe", "")
        with closing(self._events(at_most=1)) as pieces:
            first = next((events for events in pieces if events), [])
        try:
            init = Init.of(self._header_text)
            names = _weight_names(first[0], init.before) if first else ()
        except DamageError as damage:
            raise refusal(file.path, "event 1, or the header before it", damage) from None
        with located(file.path):
            nominal = 0 if selection.weight is None else weights.nominal_index(names, selection.weight)
        self.header = Header("lhe", self._header_text, names, nominal=nominal)
        self.understood = "Les Houches" + weights.describe(names, nominal)
        self.counts.cross_section_pb = init.cross_section_pb
        self.counts.has_weights_in_pb = abs(real(init.beams[_STRATEGY])) in _IN_PB

    def share_read(self) -> float:
        return self._file.share_read()

    def blocks(self) -> Iterator[InputBlock]:
        for events in self._events():
            self._note_new_weights(events)
            yield TextBlock(events, self.header, self.counts)

    def _note_new_weights(self, events: Sequence[LheEvent]) -> None:
        """Their tags are searched all at once, which is far quicker than reading each event's."""
        tags = set(_NAMED_TAGS.findall("".join([event.rest for event in events])))
        self.counts.unnamed_weights |= set(map(weight_name, tags)) - {"", *self.header.weight_names}

    def _events(self, at_most: int | None = None) -> Generator[list[LheEvent], None, None]:
        """The events of each piece of the file."""
        waiting, is_in_header, events = "", True, list[LheEvent]()
        try:
            for piece, is_last in self._file.pieces("<event"):
                waiting += piece
                if is_in_header and (init := _INIT.search(waiting)):
                    self._header_text, waiting = waiting[: init.end()], waiting[init.end() :]
                    is_in_header = False
                if not is_in_header:
                    *texts, waiting = waiting.split("</event>")
                    for text in texts[:at_most]:
                        events.append(self._event(text, self.counts.events + len(events) + 1))
                if is_last and not (at_most and events):
                    self._finish(waiting, is_in_header)
                if len(waiting) > limits.EVENT_BYTES:
                    raise DamageError(f"it is longer than the limit of {limits.EVENT_BYTES:,} bytes")
                whole, events = events, []
                yield whole
        except DamageError as damage:
            raise refusal(self._file.path, event_name(self.counts.events + len(events) + 1), damage) from None

    def _event(self, text: str, number: int) -> LheEvent:
        opening = _OPENING.match(text)
        if opening is None:
            if "</LesHouchesEvents" in text:
                raise InputError(
                    f"{self._file.path}: event {number}: a second file begins. Give each by itself."
                )
            raise DamageError(f"it begins with {quoted(text[:200])}, not with <event>")
        body = text[opening.end() :]
        if "<event" in body or "\0" in body:
            raise DamageError("it holds zero bytes" if "\0" in body else "its closing tag is missing")
        return LheEvent(opening[0], body, number, self._codes, self.header)

    def _finish(self, text: str, is_in_header: bool) -> None:
        if is_in_header:
            raise DamageError("the <init> block before it is missing, damaged or cut off")
        if (ending := _ENDING.fullmatch(text)) is None:
            if last := re.fullmatch(rf"{_BETWEEN}(<(?!event)[^<>]{{1,40}}>)\s*", text, re.DOTALL):
                raise InputError(
                    f"{self._file.path}: ends in {quoted(last[1])}. Make that tag </LesHouchesEvents>."
                )
            where = (
                "inside this event" if "<event" in text else "before this event, without </LesHouchesEvents>"
            )
            raise DamageError(f"the file is cut off or damaged {where}")
        self.trailer = f"{ending[1].rstrip()}{CLOSING}{ending[2]}"


def _weight_names(first: LheEvent, header: str) -> tuple[str, ...]:
    """Those of the first event and, if its own all have names, those that the header declares."""
    names = list(first.named_weights())
    if not any("#" in name for name in names) and (
        declared := re.search(r"(?s)<initrwgt.*</initrwgt>", header)
    ):
        names += map(weight_name, _NAMED_TAGS.findall(declared[0])) if len(names) > 1 else []
    return tuple(filter(None, dict.fromkeys(names)))


class Init(NamedTuple):
    """The <init> block, and the text before it."""

    before: str
    tag: str
    beams: list[str]  # codes, energies, parton densities, the strategy of weights, the number of processes
    processes: list[str]  # lines of cross section, error, largest weight and number
    rest: str

    @classmethod
    def of(cls, header_text: str) -> "Init":
        match = _INIT.search(header_text)
        assert match is not None
        beams, lines = match[2].split(), match[3].split("\n")
        count = int(beams[_PROCESS_COUNT]) if beams[_PROCESS_COUNT].isdigit() else 0
        if len(lines) < count or not all(
            re.fullmatch(rf"\s*(?:{REAL}\s+){{3}}{REAL}\s*", line) for line in lines[:count]
        ):
            raise DamageError(f"the <init> block does not hold the {count} processes that it announces")
        return cls(header_text[: match.start()], match[1], beams, lines[:count], "\n".join(lines[count:]))

    @property
    def cross_section_pb(self) -> tuple[float, float] | None:
        """The sum over the processes, and its error. None if they state none."""
        values = [reals(line) for line in self.processes]
        total = sum(one[0] for one in values)
        return (total, math.hypot(*(one[1] for one in values))) if total > 0 else None

    def for_weights_in_pb(self, pb: float, error_pb: float, factor: float) -> "Init":
        """With this cross section, for weights that have been multiplied by `factor`.

        Processes keep their shares.
        """
        values, lines = [reals(line) for line in self.processes], []
        total = sum(one[0] for one in values)
        for (own, _, largest, _), line in zip(values, self.processes, strict=True):
            share = own / total if total > 0 else 1 / len(values)
            lines.append(
                f"{share * pb!r} {abs(share) ** 0.5 * error_pb!r} {largest * factor!r} {line.split()[3]}"
            )
        beams = list(self.beams)
        beams[_STRATEGY] = "-4" if real(beams[_STRATEGY]) < 0 or factor < 0 else "4"
        return self._replace(beams=beams, processes=lines)

    def text(self) -> str:
        beams = " ".join([*self.beams[:_PROCESS_COUNT], str(len(self.processes))])
        return "\n".join([self.tag, beams, *self.processes, self.rest]) + "</init>"


class Norm(NamedTuple):
    """What makes the mean weight of an output its cross section."""

    cross_section_pb: float
    error_pb: float
    factor: float  # on every weight

    @classmethod
    def of(cls, sample: Sample, events_written: int) -> "Norm":
        """Without a cross section the weights stay as they are."""
        mean = sample.kept_weights / max(events_written, 1)
        if sample.kept_cross_section_pb is None or sample.kept_error_pb is None or not mean:
            return cls(mean, 0.0, 1.0)
        factor = sample.kept_cross_section_pb / mean
        return cls(
            sample.kept_cross_section_pb, sample.kept_error_pb, 1.0 if abs(factor - 1) < 1e-13 else factor
        )


_EVENT_WEIGHT = re.compile(r"(<event(?:\s[^<>]*)?>\s*\d+\s+\S+\s+)(\S+)")


def normalized(events: str, factor: float) -> str:
    """Events with every weight multiplied, and without the groups that `keep` has emptied or their counts."""
    if "<eventgroup" in events:
        events = re.sub(r"\s*<eventgroup[^>]*>\s*</eventgroup\s*>", "", events)
        events = re.sub(r"<eventgroup[^>]*>", "<eventgroup>", events)
    if factor == 1:
        return events
    events = _EVENT_WEIGHT.sub(lambda start: f"{start[1]}{real(start[2]) * factor!r}", events)
    return with_scaled_weights(events, factor)


def xml_text(text: str) -> str:
    """Any text of an event file as the content of an XML element, in plain ASCII."""
    text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", weights.as_unicode(text))
    return escape(text).encode("ascii", "xmlcharrefreplace").decode()


def joined_header(headers: Sequence[Header], version: str, own: Mapping[str, str], norm: Norm | None) -> str:
    """The start of an output: the first input's, holding dimusim's `own` texts and the other headers."""
    first, *others = (Init.of(header.text) for header in headers)
    processes = {line.split()[3]: line for line in first.processes}
    sample = "".join(f' {name}="{value}"' for name, value in own.items() if name != "settings")
    added = f'<dimusim version="{version}"{sample}>\n{escape(own["settings"])}\n</dimusim>\n'
    for number, (other, header) in enumerate(zip(others, headers[1:], strict=True), 2):
        if any(real(a) != real(b) for a, b in zip(first.beams[:_PROCESS_COUNT], other.beams, strict=False)):
            raise InputError(
                f"input {number} has other beams or another kind of weights than the first, and one "
                "Les Houches file can state only one. Propagate it by itself, or write .hepmc3."
            )
        processes = {line.split()[3]: line for line in other.processes} | processes
        if header.text != headers[0].text:
            added += f'<dimusim_input number="{number}">\n{xml_text(header.text)}\n</dimusim_input>\n'
    init = headers[0].text[len(first.before) :]
    if norm is not None or len(processes) > len(first.processes):
        new = [line for line in processes.values() if line not in first.processes]
        whole = first._replace(processes=first.processes + new)
        init = (whole if norm is None else whole.for_weights_in_pb(*norm)).text()
    inside, end, after = first.before.rpartition("</header>")
    return (f"{inside}{added}{end}{after}" if end else f"{after}<header>\n{added}</header>\n") + init
