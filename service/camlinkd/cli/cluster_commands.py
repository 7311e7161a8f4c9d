"""cluster."""

from typing import Annotated

import typer

from camlinkd.cli.session import FLEET, Exit, Session, client_command

commands = typer.Typer()


@commands.command(rich_help_panel=FLEET)
@client_command
def cluster(
    session: Session,
    forget: Annotated[str | None, typer.Option(metavar="NODE", help="Take one that is gone off the list.")] = None,
) -> None:
    """List the nodes, and what is wrong between them."""
    if forget:
        session.fleet.forget_node(forget)
    found = session.fleet.cluster()
    session.data(found)
    nodes = found["nodes"]
    rows = (
        (node["name"], "online" if node["online"] else "offline", len(node["cameras"]), node["url"]) for node in nodes
    )
    session.table(("Node", "State", "Cameras", "URL"), rows, "This service is on its own: it has no [cluster] table.")
    troubles = dict.fromkeys([*(node["reason"] for node in nodes if node["reason"]), *found["problems"]])
    for sentence in (*troubles, *found["clashes"]):
        session.say(sentence)
    if troubles:
        raise typer.Exit(Exit.FINDING)
