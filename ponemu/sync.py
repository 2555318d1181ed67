"""`ponemu.sync.open_network`: the network without `await`. See docs/scripting.md."""

from ponemu.shadowing import check_for_shadowing

check_for_shadowing()

from ponemu.scripting.sync import SyncNetwork, open_network  # noqa: E402

__all__ = ["SyncNetwork", "open_network"]
