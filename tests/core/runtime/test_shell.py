from itertools import islice

from mbmap.runtime.shell import LONGEST_RETRY_S, back_off


def test_reconnects_back_off_with_jitter_up_to_a_limit():
    boxes = [list(islice(back_off(), 12)) for _ in range(50)]
    for waits in boxes:
        assert waits[:6] == sorted(waits[:6])
        assert waits[0] <= 0.25
        assert LONGEST_RETRY_S / 2 <= waits[-1] <= LONGEST_RETRY_S
    assert len({waits[0] for waits in boxes}) == 50
