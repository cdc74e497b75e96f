"""One offline page on a decomposition."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple

from mdtraj import Topology

from ..._chemistry import chain_letters
from ..._common.wording import exact_duration, number
from ..._data import Trajectories
from ...analysis._intervals import figure_in_words, share, time, with_range
from ...analysis._results import first_few
from ...plots._numbers import Numbers, Row
from ..pages import allowing_any_name
from ..report import Manuscript, Page, Tile
from . import figures
from .figures import GREY, VIEWS, Backbone, colour_of, is_rough
from .results import Decomposition, Subsystem, model_file
from .subsystems import WELL_SAMPLED

_MOST_ROWS = 15  # of a table; the rest are folded away
_MOST_CARDS = 6
_MOST_TILES = 400
_MOST_MEMBERS = 11  # in a cell of a table
_WIDE = 9.0  # inches


@allowing_any_name()
def decomposition_page(
    found: Decomposition, data: Trajectories, manuscript: Manuscript | None = None
) -> Page:
    page = Page("Decomposition", manuscript)
    with page.top():
        _summary(page, found, data)
    if found.subsystems:
        _timescales(page, found)
    if found.subsystems and data.topology is not None:
        _structure(page, found, data)
    _sequence(page, found, data.topology)
    if len(found.subsystems) > 1:
        _couplings(page, found)
    _events(page, found)
    if found.subsystems:
        _models(page, found, "--columns" if data.topology is None else "--focus")
    return page


def _summary(page: Page, found: Decomposition, data: Trajectories) -> None:
    page.text(found.headline, "h1")
    page.checks(("note", note) for note in found.notes)
    others = len(found.runs) - 1
    source = found.runs[0] + f" and {others:,} more run{'s' * (others > 1)}" * (others > 0)
    page.text(f"From {len(data.frames):,} frames of {source}. Ranges are 95% intervals.")


def _timescales(page: Page, found: Decomposition) -> None:
    page.section(
        "Subsystems",
        "A subsystem's members switch together, and apart from the rest. Each is a dot at the timescale of "
        f"their slowest change. Hollow dots are rough: under {WELL_SAMPLED} crossings one way or the "
        "other, or a caution.",
    )
    with page.plot("Each subsystem's timescale, above its members", _WIDE) as ax:
        figures.timescales(ax, found)
        ax.add_artist(Numbers(lambda: _subsystem_rows(found)))
    header = ["subsystem", "members", "timescale", "crossed, back"]
    sound, rough = [], []
    for k, each in enumerate(found.subsystems):
        members = ", ".join(first_few(each.members, _MOST_MEMBERS))
        crossings = ", ".join(map(str, each.crossings))
        row = [str(k), members, time(each.timescale, found.time_unit), crossings]
        if is_rough(each):
            rough.append([*row, _doubt(each)])
        else:
            sound.append(row)
    if sound:
        page.text(f"Well sampled: {len(sound)}", "h3")
        _table(page, header, sound)
    if rough:
        page.text(f"Rough: {len(rough)}", "h3")
        _table(page, [*header, "why"], rough)


def _doubt(subsystem: Subsystem) -> str:
    few = f"Under {WELL_SAMPLED} crossings." if min(subsystem.crossings) < WELL_SAMPLED else ""
    return f"{few} {subsystem.caution}".strip()


def _structure(page: Page, found: Decomposition, data: Trajectories) -> None:
    assert data.topology is not None
    page.section(
        "Structure",
        "The first frame, from the front and from above. Grey is in no subsystem. The slowest have numbers, "
        "the well sampled first, and the others are pale. To turn it yourself, open subsystems.pml in PyMOL.",
    )
    backbone = Backbone(data.topology, data.frames[:1][0])
    with page.group():
        for side, rotation in VIEWS.items():
            with page.plot(f"The subsystems on the structure, from {side}", 4.6, 3.9) as ax:
                backbone.draw(ax, found, rotation)


def _sequence(page: Page, found: Decomposition, topology: Topology | None) -> None:
    page.section(
        "Columns" if topology is None else "Sequence",
        "Under each name is its subsystem, and ◆ if it has an event. A rough subsystem has a dotted bar.",
    )
    tiles = [Tile(name, GREY, "", "", is_dotted=False) for name in found.parts]
    for k, each in enumerate(found.subsystems):
        for part in each.parts:
            tiles[part] = Tile(found.parts[part], colour_of(k), str(k), each.sentence, is_rough(each))
    for part in {part for event in found.events for part in event.parts}:
        tiles[part] = tiles[part]._replace(mark=f"{tiles[part].mark} ◆".strip())
    for title, parts in _chains(topology, len(tiles)):
        with page.folded(title, shown=len(tiles) <= _MOST_TILES):
            page.tiles(tiles[part] for part in parts)


def _chains(topology: Topology | None, count: int) -> list[tuple[str, Sequence[int]]]:
    """Return the title and the parts of each chain. A table is one chain, and so are very many."""
    if topology is None or not 1 < topology.n_chains <= _MOST_ROWS:
        return [(f"All {count:,}", range(count))]
    return [
        (f"Chain {letter}", [residue.index for residue in chain.residues])
        for letter, chain in zip(chain_letters(topology), topology.chains)
    ]


def _couplings(page: Page, found: Decomposition) -> None:
    if not found.couplings:
        return page.section("Couplings", "None shows. With few crossings, only a strong one could.")
    page.section(
        "Couplings",
        "An arc joins two subsystems that are not independent. Its height is the free energy by which a "
        "state of one favours a state of the other. The surest come first. p allows for all pairs tested.",
    )
    with page.plot("The couplings, as arcs between their subsystems", _WIDE, 3.0) as ax:
        figures.couplings(ax, found)
        ax.add_artist(Numbers(lambda: _coupling_rows(found)))
    rows = [
        [
            " & ".join(map(str, each.subsystems)),
            figure_in_words(each.energy, number, lambda energy: with_range(energy, 1, "")),
            number(each.p_value, 1),
            *(found.subsystems[k].states[state] for k, state in zip(each.subsystems, each.states)),
        ]
        for each in found.couplings
    ]
    _table(page, ["subsystems", "kT", "p", "this state", "goes with"], rows)


def _events(page: Page, found: Decomposition) -> None:
    if not found.events:
        return page.section("Events", "None was found. An event is a change seen too seldom to have a rate.")
    quiet = len(found.runs) - len({event.run for event in found.events})
    page.section(
        "Events",
        "These changes were seen too seldom to have a rate. A grey bar is a run. A red change lasted to its "
        "end, and a blue one was undone." + f" Runs without one, {quiet:,} here, are left out." * (quiet > 0),
    )
    height = min(1.0 + 0.22 * max(len(figures.rows_of_events(found)), len(found.events) / 5), 8.0)
    with page.plot("The events along each run", _WIDE - 1, height) as ax:
        figures.events(ax, found)
        ax.add_artist(Numbers(lambda: _event_rows(found)))
    rows = [[each.sentence, each.file, str(each.frame)] for each in found.events]
    _table(page, ["what", "file", "frame"], rows)


def _models(page: Page, found: Decomposition, option: str) -> None:
    page.section(
        "States and models",
        "Each file is an ordinary model of one subsystem, for deepgenmsm report, explain and encode.",
    )
    for numbers in _shown_and_folded(page, len(found.subsystems), _MOST_CARDS):
        with page.group("cards"):
            for k in numbers:
                _card(page, k, found, option)


def _card(page: Page, k: int, found: Decomposition, option: str) -> None:
    each = found.subsystems[k]
    with page.card(colour_of(k)):
        page.text(f"Subsystem {k}", "h3")
        page.text(each.sentence)
        if is_rough(each):
            page.checks([("note", _doubt(each))])
        states = enumerate(zip(each.states, each.populations))
        page.table(["state", "population"], ([f"{i}: {text}", share(part)] for i, (text, part) in states))
        page.text(f"{model_file(k)}, at a lag of {exact_duration(each.lag_time, found.time_unit)}")
        with page.folded(f"Its members, for fit {option}"):
            page.text(each.selection, "code")


def _table(page: Page, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for numbers in _shown_and_folded(page, len(rows), _MOST_ROWS):
        with page.group("words"):
            page.table(header, (rows[k] for k in numbers))


def _shown_and_folded(page: Page, count: int, most: int) -> Iterator[range]:
    """Yield the numbers of the items to show and then, inside a fold of the page, those of the rest."""
    yield range(min(count, most))
    if count > most:
        with page.folded(f"{count - most:,} more"):
            yield range(most, count)


def _subsystem_rows(found: Decomposition) -> Iterator[Row]:
    times = (f"{name} ({found.time_unit})" for name in ("lag", "timescale", "low", "high"))
    yield "subsystem", "members", *times, "crossed", "back", "caution"
    for k, each in enumerate(found.subsystems):
        numbers = each.lag_time, *astuple(each.timescale), *each.crossings
        yield k, " ".join(each.members), *numbers, each.caution


def _coupling_rows(found: Decomposition) -> Iterator[Row]:
    yield "subsystem", "and subsystem", "coupling (kT)", "low", "high", "p"
    for each in found.couplings:
        yield *each.subsystems, *astuple(each.energy), each.p_value


def _event_rows(found: Decomposition) -> Iterator[Row]:
    yield "members", "run", "file", f"time ({found.time_unit})", f"undone at ({found.time_unit})"
    for each in found.events:
        yield " ".join(each.members), each.run, each.file, each.time, "" if each.until is None else each.until
