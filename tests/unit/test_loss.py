from trimtab.lab.loss import LossCounter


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


def test_a_flow_that_gets_nothing_through_has_lost_it_all():
    counter = LossCounter(2)
    counter.feed(second((0, 100), (0, 0)) * 2)
    assert counter.last(1) == (100, 200)
