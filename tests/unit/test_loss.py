from types import SimpleNamespace

from trimtab.lab.loss import LossCounter
from trimtab.lab.traffic import median_loss


def second(*flows):
    return "".join(
        f"[{n:3}]   0.00-1.00   sec  9 KBytes  70 Kbits/sec  0.1 ms  {lost}/{due} (0%)  \n"
        for n, (lost, due) in enumerate(flows, 5)
    )


def test_loss_is_counted_from_a_log_that_arrives_in_pieces():
    counter, log = LossCounter(2), second((0, 100), (0, 100)) + second((10, 100), (30, 100))
    for place in range(0, len(log), 7):
        counter.feed(log[place : place + 7])
    assert (counter.seconds, counter.last(1), counter.last(2)) == (2, (40, 200), (40, 400))


def test_the_median_passes_over_one_seconds_burst_but_not_over_lasting_loss():
    def median_of(*lost):
        counter = LossCounter(1)
        counter.feed("".join(second((one, 100)) for one in lost))
        return median_loss([SimpleNamespace(count=lambda: counter)], 3)

    assert (median_of(90, 3, 21, 3), median_of(0, 15, 15, 3)) == (0.03, 0.15)


def test_a_flow_that_gets_nothing_through_has_lost_it_all():
    counter = LossCounter(2)
    counter.feed(second((0, 100), (0, 0)) * 2)
    assert counter.last(1) == (100, 200)
