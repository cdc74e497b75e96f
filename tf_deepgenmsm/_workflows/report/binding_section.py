"""The section on a ligand: its constants, and a card for each pose."""

from ... import plots
from ..._common.plot_style import state_colour
from ...analysis._binding import figure_rows, heading, pose_rows
from .findings import Findings
from .page import Page


def binding(page: Page, found: Findings) -> None:
    if (result := found.binding) is None:
        return
    page.section("Binding", heading(result))
    page.table(["all poses", ""], figure_rows(result))
    for note in result.notes:
        page.text(note)
    with page.group("cards"):
        for pose in result.poses:
            title, _, description = pose.sentence.partition(": ")
            *figures, (_, route) = pose_rows(pose, result.time_unit)
            with page.card(state_colour(pose.states[0])):
                page.text(title, "h3")
                with page.plot(f"The ligand in pose {pose.pose}", 3.0, 2.8) as ax:
                    plots.pose(result, pose.pose, ax)
                page.text(description)
                page.table(["this pose", ""], figures)
                page.text(f"Route in: {route}.")
    if result.poses and result.free_states and result.bindings:
        page.text("To draw binding events as frames:")
        page.text("deepgenmsm paths MODEL --from free --to bound -n 10 -o binding.xtc", "code")
