"""The messages and bytes between nodes, from Open MPI's own count for each pair of ranks. Other MPIs give none."""

from pathlib import Path


def counting(prefix: Path) -> list[str]:
    """The words that go before each rank's command, so that it writes PREFIX.RANK.prof as it ends."""
    settings = {
        "pml": "^none",  # any choice of the user's stops randres from making one that has no counter
        "pml_monitoring_enable": 1,
        "pml_monitoring_enable_output": 3,
        "pml_monitoring_filename": prefix,
    }
    return ["env", *(f"OMPI_MCA_{name}={value}" for name, value in settings.items())]


def between_nodes(prefix: Path, ranks_per_node: int) -> dict[str, int]:
    """Neighbouring ranks are taken to share a node. Collective calls count as the messages that they are made of."""
    paths = list(prefix.parent.glob(f"{prefix.name}.*.prof"))
    total = {"messages": 0, "bytes": 0}
    for line in (line for path in paths for line in path.read_text().splitlines() if line.startswith("E\t")):
        _, sender, receiver, size, _, count, *_ = line.split()
        if int(sender) // ranks_per_node != int(receiver) // ranks_per_node:
            total["messages"] += int(count)
            total["bytes"] += int(size)
    return total if paths else {}
