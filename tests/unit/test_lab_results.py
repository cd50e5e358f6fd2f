"""What `trimtab lab run` makes of the changes that it saw."""

from trimtab.lab.tcp_experiment import standing_changes


def change(seconds, router, reason):
    return {"seconds": seconds, "router": router, "interface": "eth0", "reason": reason}


def test_a_later_change_that_is_taken_back_does_not_undo_the_relief():
    relief, tried, undone = change(10, "E", "congestion"), change(22, "D", "congestion"), change(41, "D", "rollback")
    assert standing_changes([relief, tried, undone]) == [relief]
    assert standing_changes([tried, undone]) == []
